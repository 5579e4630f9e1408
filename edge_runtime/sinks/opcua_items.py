"""What a client subscribes to, put right where asyncua would lose alarms without a word."""

# asyncua declares types of its own for the plain numbers and strings that it takes.
# mypy: disable-error-code="arg-type"

from typing import Any

from asyncua import ua
from asyncua.server.monitored_item_service import MonitoredItemData, MonitoredItemService

from ccqnet.edge_runtime.sinks.opcua_alarms import FIELDS, REFRESH_TYPES, SUBTYPES
from ccqnet.edge_runtime.sinks.opcua_filter import Codes, FilterRefused, WhereClause

# Whatever is asked for: a refresh sends every standing alarm at once. A size of 1 means the server's least.
EVENT_QUEUE = 10_000


class _Gate:
    """In the place of asyncua's evaluator."""

    def __init__(self, item: MonitoredItemData, where: WhereClause) -> None:
        self._item, self._where = item, where

    def eval(self, event: Any) -> bool:
        if self._item.mode == ua.MonitoringMode.Disabled:
            return False
        # The marks of a refresh pass every filter (Part 9, 4.5).
        return event.EventType in REFRESH_TYPES or self._where.passes(event.fields)


async def create_item(service: MonitoredItemService, request: ua.MonitoredItemCreateRequest) -> Any:
    wanted, where = request.RequestedParameters, None
    if request.ItemToMonitor.AttributeId == ua.AttributeIds.EventNotifier:
        try:
            where = _where_clause(wanted.Filter)
        except FilterRefused as refusal:
            return _refused(ua.MonitoredItemCreateResult(), wanted.Filter, refusal)
        wanted.QueueSize = EVENT_QUEUE
    elif not _mend_data_filter(wanted.Filter):
        return ua.MonitoredItemCreateResult(ua.StatusCode(Codes.BadFilterNotAllowed))
    (result,) = await service.create_monitored_items(
        ua.CreateMonitoredItemsParameters(ItemsToCreate=[request])
    )
    if where and result.StatusCode.is_good():
        _install(service._monitored_items[result.MonitoredItemId], where)
    return result


def modify_item(service: MonitoredItemService, request: ua.MonitoredItemModifyRequest) -> Any:
    wanted, item = request.RequestedParameters, service._monitored_items.get(request.MonitoredItemId)
    if item is None:
        return ua.MonitoredItemModifyResult(ua.StatusCode(Codes.BadMonitoredItemIdInvalid))
    if item.where_clause_evaluator:
        wanted.Filter, wanted.QueueSize = wanted.Filter or item.filter, EVENT_QUEUE
        try:
            _install(item, _where_clause(wanted.Filter))
        except FilterRefused as refusal:
            return _refused(ua.MonitoredItemModifyResult(), wanted.Filter, refusal)
    elif not _mend_data_filter(wanted.Filter):
        return ua.MonitoredItemModifyResult(ua.StatusCode(Codes.BadFilterNotAllowed))
    wanted.QueueSize = min(max(wanted.QueueSize, 1), EVENT_QUEUE)  # asyncua takes 0 for no limit
    item.client_handle = wanted.ClientHandle
    return service.modify_monitored_items(ua.ModifyMonitoredItemsParameters(ItemsToModify=[request]))[0]


def _install(item: Any, where: WhereClause) -> None:
    item.where_clause_evaluator = _Gate(item, where)


def _where_clause(wanted: object) -> WhereClause:
    if not isinstance(wanted, ua.EventFilter) or not wanted.SelectClauses:
        raise FilterRefused(Codes.BadEventFilterInvalid)
    return WhereClause(wanted.WhereClause, FIELDS, SUBTYPES)


def _refused(result: Any, wanted: object, refusal: FilterRefused) -> Any:
    unserved = refusal.code in (Codes.BadFilterOperatorUnsupported, Codes.BadTooManyOperations)
    code = Codes.BadMonitoredItemFilterUnsupported if unserved else Codes.BadEventFilterInvalid
    result.StatusCode = ua.StatusCode(code)
    if isinstance(wanted, ua.EventFilter) and (elements := wanted.WhereClause.Elements):
        codes = [refusal.code if index == refusal.element else Codes.Good for index in range(len(elements))]
        results = [ua.ContentFilterElementResult(ua.StatusCode(code)) for code in codes]
        result.FilterResult = ua.EventFilterResult(WhereClauseResult=ua.ContentFilterResult(results))
    return result


def _mend_data_filter(wanted: object) -> bool:
    """Return whether it is a filter for a value."""
    if isinstance(wanted, ua.uaprotocol_auto.DataChangeFilter):
        # asyncua's deadband would hide a slow rise, and a value's turn from good to bad.
        wanted.DeadbandType = ua.DeadbandType.None_
        return True
    return not wanted
