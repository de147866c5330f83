FROM python:3.12-slim AS build
WORKDIR /src
COPY requirements/dev.txt constraints.txt
COPY pyproject.toml README.md ./
COPY agent agent
RUN python -m venv /opt/wearwatch \
 && /opt/wearwatch/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.12-slim
RUN useradd --uid 10001 --no-create-home wearwatch \
 && install -d -o wearwatch /var/lib/wearwatch
COPY --from=build /opt/wearwatch /opt/wearwatch
# Inside a container, loopback would hide the port from the probes and from Prometheus.
ENV PATH=/opt/wearwatch/bin:$PATH \
    WEARWATCH_PLANT=/etc/wearwatch/plant.toml \
    WEARWATCH_DATA_DIR=/var/lib/wearwatch \
    WEARWATCH_HOST=0.0.0.0 \
    WEARWATCH_PORT=8000 \
    WEARWATCH_LOG_FORMAT=json
USER 10001
VOLUME /var/lib/wearwatch
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=10s --start-period=60s \
    CMD ["python", "-c", "import os, urllib.request as r; r.urlopen('http://127.0.0.1:' + os.environ['WEARWATCH_PORT'] + '/healthz', timeout=8)"]
ENTRYPOINT ["wearwatch"]
CMD ["run"]
