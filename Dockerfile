# One image for the agents, the coordinator and the live view.
ARG PYTHON_IMAGE=python:3.11-slim-bookworm

FROM ${PYTHON_IMAGE} AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_ROOT_USER_ACTION=ignore
ARG EXTRA_PACKAGES=
COPY constraints.txt qwdr/qwdr/deploy/image/requirements.txt /pins/
RUN python -m venv --without-pip /opt/qwdr \
 && python -m pip --python /opt/qwdr/bin/python install --no-compile \
        -c /pins/constraints.txt -r /pins/requirements.txt ${EXTRA_PACKAGES} \
 && find /opt/qwdr -type d -name tests -prune -exec rm -r {} + \
 && python -m compileall -q -j 0 /opt/qwdr/lib
COPY . /source
RUN python -m pip --python /opt/qwdr/bin/python install --no-deps /source

FROM ${PYTHON_IMAGE}
COPY --from=build /opt/qwdr /opt/qwdr
ENV PATH=/opt/qwdr/bin:$PATH PYTHONUTF8=1 PYTHONUNBUFFERED=1 OPENBLAS_NUM_THREADS=1
# The base image has no bytecode, and read-only containers would compile the standard library at
# every start. Using qwdr once keeps the part that it needs, and shows that the image works.
RUN qwdr run demo --engine memory --slots 10 >/dev/null \
 && python -c "import qwdr_broker.mqtt, encodings.idna, http.server, uvloop, qwdr.deploy.container"
USER 10001:10001
ENTRYPOINT ["qwdr"]
