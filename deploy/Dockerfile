# From the repository's root: docker build -f deploy/Dockerfile -t reservoird .

# Any image with glibc, a shell and Python 3.11 or later.
ARG BASE=python:3.11-slim

FROM ${BASE} AS build
# With commas: registry, parquet, s3, msk; or all.
ARG EXTRAS=
COPY . /src
RUN python3 -m venv /opt/reservoird \
    && /opt/reservoird/bin/pip install --no-cache-dir "/src${EXTRAS:+[$EXTRAS]}" \
    && /opt/reservoird/bin/pip uninstall --yes pip setuptools

FROM ${BASE}
COPY --from=build /opt/reservoird /opt/reservoird
# A new named volume takes its owner from this folder.
RUN mkdir -p /var/lib/reservoird && chown 10001:10001 /var/lib/reservoird
ENV PATH=/opt/reservoird/bin:$PATH HEALTH_PORT=9464
# A number, so that Kubernetes can tell that it is not root.
USER 10001:10001
WORKDIR /var/lib/reservoird
VOLUME /var/lib/reservoird
EXPOSE 9464
# Not urllib, which would send the request to $http_proxy.
HEALTHCHECK --interval=15s --timeout=10s --start-period=30s CMD ["python", "-ISc", "\
import http.client, os, sys; \
daemon = http.client.HTTPConnection('127.0.0.1', int(os.environ['HEALTH_PORT'])); \
daemon.request('GET', '/-/healthy'); \
sys.exit(daemon.getresponse().status != 200)"]
ENTRYPOINT ["reservoird"]
CMD ["run", "-c", "/etc/reservoird/reservoird.yaml"]
