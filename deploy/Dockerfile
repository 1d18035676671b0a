# Any Debian-like image with Python 3.11 or newer and its venv module will do.
ARG BASE_IMAGE=python:3.12-slim

FROM ${BASE_IMAGE} AS build
COPY . /source
WORKDIR /source
RUN if [ -d deploy/wheels ]; then \
        echo "taking packages from deploy/wheels alone"; \
        export PIP_NO_INDEX=1 PIP_FIND_LINKS=/source/deploy/wheels; \
    fi \
    && python3 -m venv /opt/coopsense \
    && /opt/coopsense/bin/pip install --no-cache-dir --disable-pip-version-check '.[web,mqtt,alerts,fast]' \
    && install -D --mode 644 --target-directory /opt/coopsense/testbed deploy/testbed/*.py \
    && chmod -R a+rX /opt/coopsense

FROM ${BASE_IMAGE}
ARG WITH_RTL_SDR=
RUN if [ -n "$WITH_RTL_SDR" ] && ! command -v rtl_sdr; then \
        apt-get update \
        && apt-get install --yes --no-install-recommends rtl-sdr \
        && rm -rf /var/lib/apt/lists/*; \
    fi
# A new volume takes the owner of the folder that it is mounted on.
RUN useradd --uid 10001 --user-group --no-create-home coopsense \
    && install -d --owner coopsense --group coopsense /keys /node-keys /history
COPY --from=build /opt/coopsense /opt/coopsense
ENV PATH=/opt/coopsense/bin:$PATH
WORKDIR /opt/coopsense/testbed
USER 10001:10001
CMD ["coopsense", "--help"]
