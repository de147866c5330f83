ARG BASE=python:3.12-slim

FROM ${BASE} AS build
# schema-registry, msk, or both with a comma.
ARG EXTRAS=""
WORKDIR /src
COPY requirements/dev.txt constraints.txt
COPY pyproject.toml README.md ./
COPY agent agent
COPY deploy/slim_venv.py .
RUN python -m venv /opt/wearwatch \
 && /opt/wearwatch/bin/pip install --no-cache-dir --no-compile --constraint constraints.txt ".${EXTRAS:+[$EXTRAS]}" \
 && /opt/wearwatch/bin/pip uninstall --yes --quiet pip setuptools \
 && /opt/wearwatch/bin/python slim_venv.py

FROM ${BASE}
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
# http.client, because urllib would send the request to $http_proxy.
HEALTHCHECK --interval=15s --timeout=10s --start-period=60s \
    CMD ["python", "-c", "import os, http.client as h; c = h.HTTPConnection('127.0.0.1', int(os.environ['WEARWATCH_PORT']), timeout=8); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["wearwatch"]
CMD ["run"]
