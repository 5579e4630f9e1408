"""A channel to NI's gRPC device server on which every call ends. nidaqmx sets no deadline."""

from collections.abc import Callable
from typing import Any

import grpc

QUICK_S = 5.0
_SLOW_S = 15.0  # to set up and start a task, a device may be reserved and programmed over a network
_QUICK_CALLS = ("/Read", "/GetSystemInfo", "/ClearTask")
# Without a pool of its own, a new channel would take over the silent connection of the last one.
_OPTIONS = [("grpc.enable_http_proxy", 0), ("grpc.use_local_subchannel_pool", 1)]


class _Deadlines(grpc.UnaryUnaryClientInterceptor):
    _is_silent = False

    def intercept_unary_unary(self, continuation: Callable[..., Any], details: Any, request: Any) -> Any:
        timeout_s = QUICK_S if any(name in details.method for name in _QUICK_CALLS) else _SLOW_S
        # Once one call has run out, the rest are not waited for.
        outcome = continuation(details._replace(timeout=0 if self._is_silent else timeout_s), request)
        self._is_silent |= outcome.code() == grpc.StatusCode.DEADLINE_EXCEEDED
        return outcome


def open_channel(server: str) -> Any:
    return grpc.intercept_channel(grpc.insecure_channel(server, _OPTIONS), _Deadlines())
