# From the repository's root: docker build -f deploy/Dockerfile -t fleet-fatigue:0.3.0 .
FROM apache/spark:4.2.0-scala2.13-java17-ubuntu AS spark

# Spark's own image has a Python older than 3.11, so only Spark is taken from it.
FROM python:3.11-slim-bookworm
RUN apt-get update \
    && apt-get install -y --no-install-recommends openjdk-17-jre-headless procps tini \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --system --uid 185 --create-home spark
COPY --from=spark --chown=spark /opt/spark /opt/spark
COPY --from=spark /opt/entrypoint.sh /opt/decom.sh /opt/
ENV SPARK_HOME=/opt/spark NUMBA_CACHE_DIR=/tmp/numba

COPY pyproject.toml setup.py constraints.txt README.md /opt/fleet-fatigue/
COPY fatigue_udfs /opt/fleet-fatigue/fatigue_udfs
RUN pip install --no-cache-dir -c /opt/fleet-fatigue/constraints.txt /opt/fleet-fatigue \
    && fleet-fatigue jars | xargs -I JAR install -m 644 JAR /opt/spark/jars/
COPY jobs /opt/fleet-fatigue/jobs
COPY conf /opt/fleet-fatigue/conf

USER spark
WORKDIR /opt/spark/work-dir
ENTRYPOINT ["/opt/entrypoint.sh"]
