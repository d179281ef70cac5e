site_name: fleet-fatigue
site_dir: build/site
use_directory_urls: false
exclude_docs: "*.py"
theme: {name: readthedocs, highlightjs: false}
hooks: [docs/site_pages.py]
validation: {omitted_files: warn, unrecognized_links: warn, anchors: warn}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            heading_level: 3
            show_root_heading: true
            show_source: false
nav:
  - index.md
  - Tutorial: tutorial.md
  - Guides for data engineers:
      - Set up a fleet's files: input-files.md
      - Clean faulty samples: cleaning.md
      - Act on findings: findings.md
      - Take in production cars: production-cars.md
      - Run the nightly job: operations.md
      - Deploy on a cluster: platforms.md
  - Guides for durability analysts:
      - Read the report: report.md
      - Set objectives: objectives.md
      - Fit a real fleet: real-fleets.md
      - Find where damage is done: explore.md
      - Query the lake: queries.md
      - Give a supplier a spectrum: spectra.md
      - Plan a test: test-plans.md
      - Schedule tracks or a rig: schedules.md
      - Shorten a recording: editing.md
      - Sign off a part: sign-off.md
      - Find a part's hot spots: hot-spots.md
      - Predict a life: life.md
      - Optimise a design: rbdo.md
      - Explain field failures: failures.md
  - Reference: [commands.md, configuration.md, formats.md, tables.md, api.md, glossary.md]
  - Methods: [methods.md, severity.md, bound.md, benchmarks.md]
  - Changing it: [CONTRIBUTING.md, architecture.md]
