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
  - tutorial.md
  - glossary.md
  - Recordings: [input-files.md, formats.md, cleaning.md, findings.md, production-cars.md]
  - Running a lake: [operations.md, platforms.md]
  - Objectives: [severity.md, objectives.md, bound.md, real-fleets.md, report.md, explore.md, queries.md]
  - Tests: [sign-off.md, test-plans.md, schedules.md, spectra.md, editing.md]
  - Design and service: [hot-spots.md, life.md, rbdo.md, failures.md]
  - Reference: [configuration.md, tables.md, api.md, methods.md, benchmarks.md]
  - Changing it: [CONTRIBUTING.md, architecture.md]
