"""Asking a service, with time-outs, bounded retries and respect for its rate limit."""

import json
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from email.utils import parsedate_to_datetime
from importlib.metadata import version
from typing import Any, NoReturn

import requests

from bayespop.data.io.reading import limits
from bayespop.errors import InputError

_ATTEMPTS = 6
_FIRST_WAIT, _LONGEST_WAIT = 2.0, 120.0
_TO_CONNECT, _BETWEEN_BYTES, _FOR_AN_ANSWER = 10.0, 120.0, 600.0
_PASSING = (408, 429, 500, 502, 503, 504)


class Refused(InputError):
    """The service answered, and has no such data."""


class TryAgain(Exception):
    """A passing fault. An attempt that has `advanced` a download starts the count anew."""

    def __init__(self, cause: str, wait: float = 0.0, advanced: bool = False) -> None:
        super().__init__(cause)
        self.wait, self.advanced = wait, advanced


class Service:
    def __init__(self, name: str, url: str, seconds_between: float) -> None:
        if not url.startswith(("http://", "https://")):
            raise InputError(f"--url is '{url}'. It must start with https:// or http://.")
        self.name, self.url, self.seconds_between = name, url.rstrip("/"), seconds_between
        self._next_call = 0.0

    def get(self, path: str, parameters: Mapping[str, str]) -> Any:
        """The answer, which must be JSON."""
        advice = "Try again later, or download the table and use `bayespop import`."
        return self.retried(path, lambda: self._document(path, parameters), advice)

    def retried[T](self, path: str, attempt: Callable[[], T], advice: str) -> T:
        url, failures = f"{self.url}/{path}", 0
        while failures < _ATTEMPTS:
            time.sleep(max(self._next_call - time.monotonic(), 0))
            wait = 0.0
            try:
                return attempt()
            except InputError:
                raise
            except (requests.exceptions.SSLError, ValueError) as error:
                raise InputError(f"{self.name} cannot be asked at {url}: {error}") from None
            except requests.RequestException as error:
                cause, wait = f"no answer came ({type(error).__name__})", _FIRST_WAIT * 2**failures
            except TryAgain as fault:
                failures *= not fault.advanced
                cause, wait = str(fault), fault.wait or _FIRST_WAIT * 2**failures
            finally:
                self._next_call = time.monotonic() + max(wait, self.seconds_between)
            if wait > _LONGEST_WAIT:
                cause += f"; it asks for a wait of {wait:,.0f} seconds"
                break
            failures += 1
        raise InputError(f"{self.name} did not give {url}: {cause}. {advice}")

    def request(
        self, path: str, parameters: Mapping[str, str], headers: Mapping[str, str]
    ) -> requests.Response:
        """One call, whose body is yet to be read."""
        return requests.get(
            f"{self.url}/{path}",
            parameters,
            headers={"User-Agent": f"bayespop/{version('bayespop')}", **headers},
            timeout=(_TO_CONNECT, _BETWEEN_BYTES),
            stream=True,
        )

    def _document(self, path: str, parameters: Mapping[str, str]) -> Any:
        deadline, body = time.monotonic() + _FOR_AN_ANSWER, bytearray()
        with self.request(path, parameters, {}) as answer:
            for piece in answer.iter_content(2**14):
                body += piece
                limits.require_at_most(len(body), limits.MOST_DOCUMENT_BYTES, "bytes", "the answer")
                if time.monotonic() > deadline:
                    raise requests.Timeout
        url, status, document = f"{self.url}/{path}", answer.status_code, None
        with suppress(ValueError, RecursionError):
            document = json.loads(body)
        fault = _fault(document)
        if status != 200 or fault:
            self.refuse(path, answer, fault)
        if not isinstance(document, dict):
            raise InputError(
                f"{url} did not answer with JSON. A proxy or a login page may stand in between."
            )
        return document

    def refuse(self, path: str, answer: requests.Response, fault: str = "") -> NoReturn:
        """For an answer that has no data: a fault may pass, or the service has none such."""
        cause = f"HTTP {answer.status_code} {fault}".strip()
        # Eurostat prepares a large answer in the background, and is to be asked again.
        if answer.status_code in _PASSING or "ASYNCHRONOUS" in fault:
            raise TryAgain(cause, _asked_wait(answer.headers))
        kind = Refused if answer.status_code in (200, 400, 404) else InputError
        raise kind(f"{self.name} refused {self.url}/{path}: {cause}.")


def _fault(document: Any) -> str:
    """Eurostat's `error` or `warning`, or PxWeb's problem details."""
    if not isinstance(document, dict) or "dimension" in document:
        return ""
    fault = document.get("error") or document.get("warning") or document
    fault = fault[0] if isinstance(fault, list) else fault
    if isinstance(fault, dict):
        fault = " ".join(str(fault[key]) for key in ("label", "title", "detail") if key in fault)
    return "".join(filter(str.isprintable, str(fault)))[:300]


def _asked_wait(headers: Mapping[str, str]) -> float:
    asked = headers.get("Retry-After", "").strip()
    with suppress(ValueError):
        return max(parsedate_to_datetime(asked).timestamp() - time.time(), 0)
    return float(asked) if asked.isdecimal() else 0.0
