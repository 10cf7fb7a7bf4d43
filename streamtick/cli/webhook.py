"""The ``--webhook`` flag of ``run``, ``live``, ``cluster`` and ``replay``."""

from __future__ import annotations

import contextlib
import logging
import os
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from streamtick.cli.parsing import OWN_OPTIONS

if TYPE_CHECKING:
    from streamtick.service.webhook.courier import Courier
    from streamtick.service.webhook.endpoint import Endpoint

log = logging.getLogger(__name__)

_VARIABLE = "STREAMTICK_WEBHOOK"


@dataclass(frozen=True, kw_only=True)
class WebhookOptions:
    """Where alerts are posted."""

    webhook: str | None = field(default=None, repr=False)
    """POST each alert to this URL, as JSON with a "text" for a chat. By default STREAMTICK_WEBHOOK's."""

    def endpoint(self) -> Endpoint | None:
        """An empty flag turns off the variable's."""
        if not (url := os.environ.get(_VARIABLE) if self.webhook is None else self.webhook):
            return None
        from streamtick.service.webhook.endpoint import Endpoint

        return Endpoint(url)

    def courier(self, *, lossless: bool = False) -> AbstractContextManager[Courier | None]:
        if (endpoint := self.endpoint()) is None:
            return contextlib.nullcontext()
        from streamtick.service.webhook.courier import Courier

        log.info("posting alerts to the webhook in %s", "--webhook" if self.webhook else _VARIABLE)
        return Courier(endpoint, lossless=lossless)


WebhookFlags = Annotated[WebhookOptions | None, Parameter(name="*", group=OWN_OPTIONS)]
