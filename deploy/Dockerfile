# One image for the scheduler, the workers and the client, so that their versions agree.
# From the repository's root: docker build -f deploy/Dockerfile -t chipdask .

FROM python:3.11-slim-bookworm AS build
RUN python -m venv /opt/venv
WORKDIR /src
COPY pyproject.toml README.md LICENSE ./
COPY chipdask chipdask
RUN /opt/venv/bin/pip install --no-cache-dir ".[s3,delta]"

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --user-group --create-home --no-log-init chipdask
COPY --from=build /opt/venv /opt/venv
COPY jobs/*.toml /opt/jobs/
# Every cache is under /tmp, so the root file system can be read-only and the user any.
# Dask already runs a task on each core, so the numeric libraries get one thread each.
ENV PATH="/opt/venv/bin:$PATH" \
    PYTHONUNBUFFERED=1 \
    NUMBA_CACHE_DIR=/tmp/numba \
    MPLCONFIGDIR=/tmp/matplotlib \
    DASK_TEMPORARY_DIRECTORY=/tmp \
    OMP_NUM_THREADS=1 \
    OPENBLAS_NUM_THREADS=1
USER 10001:10001
WORKDIR /home/chipdask
CMD ["chipdask", "--help"]
