"""Runs commands on a head as Ray jobs, which continue when the connection is lost."""

import logging
import re
import time
from collections.abc import Callable
from typing import Any

import requests
from ray._raylet import AuthenticationTokenLoader  # type: ignore[attr-defined]
from ray.exceptions import AuthenticationError
from ray.job_submission import JobDetails, JobSubmissionClient

from data.errors import InputError
from sweep.cluster.runtime import environment

# Ray's own lines in a job's log.
_NOISE = re.compile(r"Running entrypoint for job |\d{4}-\d\d-\d\d [\d:,]+\s+INFO job_manager")


class Jobs(JobSubmissionClient):
    """Ray's client. Every failure to get an answer is a ConnectionError."""

    def __init__(self, url: str) -> None:
        logging.getLogger("ray").setLevel(logging.ERROR)
        logging.getLogger("ray.dashboard.modules.dashboard_sdk").setLevel(logging.ERROR)
        AuthenticationTokenLoader.instance().reset_cache()
        # Ray would let these variables overrule the address that it is given.
        with environment({"RAY_ADDRESS": None, "RAY_API_SERVER_ADDRESS": None}):
            super().__init__(url)

    def _do_request(self, method: str, endpoint: str, **options: Any) -> requests.Response:
        # A tunnel's end is on this machine, which a web proxy cannot reach.
        direct = {"http": ""} if self._address.startswith("http://127.0.0.1:") else None
        try:
            return super()._do_request(
                method, endpoint, timeout=(10, 300), proxies=direct, **options
            )
        except AuthenticationError as error:
            raise InputError(
                "The cluster refused this machine's token. Put the cluster's token in "
                "~/.ray/auth_token or in RAY_AUTH_TOKEN."
            ) from error
        except requests.RequestException as error:
            raise ConnectionError("Ray does not answer") from error

    def _raise_error(self, response: requests.Response) -> None:
        raise ConnectionError(f"Ray answered {response.status_code}: {response.text[-300:]}")

    def find(self, job: str) -> JobDetails | None:
        """The job, unless the cluster has been restarted since."""
        if self._do_request("GET", f"/api/jobs/{job}").status_code == 404:
            return None
        return self.get_job_info(job)

    def follow(self, job: str, show: Callable[[list[str]], None]) -> JobDetails:
        """Pass on the job's output, from its first line until it ends."""
        shown = 0
        while True:
            details = self.get_job_info(job)
            lines = self.get_job_logs(job).split("\n")[:-1]  # the last is unfinished
            if new := [line for line in lines[shown:] if not _NOISE.match(line)]:
                show(new)
            shown = max(shown, len(lines))
            if details.status.is_terminal():
                return details
            time.sleep(1)

    def wait(self, job: str) -> JobDetails:
        while not (details := self.get_job_info(job)).status.is_terminal():
            time.sleep(0.3)
        return details

    def read_log_file(self, node: str, name: str) -> requests.Response:
        """A file in a node's log folder, as a stream."""
        query = {"node_id": node, "filename": name, "lines": -1, "timeout": 3600}
        response = self._do_request("GET", "/api/v0/logs/file", params=query, stream=True)
        if not response.ok:
            self._raise_error(response)
        return response
