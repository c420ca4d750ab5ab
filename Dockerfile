FROM python:3.11-slim

WORKDIR /src
COPY pyproject.toml README.md ./
COPY common common
COPY bs_server bs_server
COPY ue_client ue_client
COPY emulator emulator
COPY mlcf_link mlcf_link
COPY _mlcf_compat _mlcf_compat
RUN pip install --no-cache-dir '.[onnx]' \
    && useradd --create-home --uid 10001 mlcf \
    && install -d -o mlcf -g mlcf /data /var/cache/mlcf

USER mlcf
WORKDIR /home/mlcf
ENV MLCF_DATA_DIR=/data NUMBA_CACHE_DIR=/var/cache/mlcf PYTHONUNBUFFERED=1
# For the processor that builds the image. On another kind they are compiled again, on first use.
RUN mlcf compile
EXPOSE 8000
CMD ["mlcf", "serve", "--host", "0.0.0.0"]
