"""A container's health check, with no need for curl: exits with 0 if the base station in it is ready."""

import http.client
import os
import sys

if __name__ == "__main__":
    connection = http.client.HTTPConnection("127.0.0.1", int(os.environ.get("MLCF_PORT") or 8000), timeout=3)
    try:
        connection.request("GET", "/health/ready")
        sys.exit(connection.getresponse().status != 200)
    except (OSError, http.client.HTTPException) as error:
        sys.exit(f"not ready: {error}")
