"""The model card: what a model expects, what it answers, and where it came from."""

from typing import Any

import msgspec

from ccqnet.bearing import EstimatedOrders, Orders, checked_orders
from ccqnet.errors import ConfigError, ModelError

CARD_FORMAT = 1
# Of models with `tracking` alone, which a reader of format 1 would feed with raw samples.
TRACKED_FORMAT = 2
CARD_KEY = "ccqnet.card"
# A second, base64-encoded ONNX model in the metadata: the same network, fed one hop at a time.
STREAM_KEY = "ccqnet.stream"
# The unfused network, for fine-tuning: its spec as JSON, and its weights as base64-encoded safetensors.
NETWORK_KEY = "ccqnet.network"
WEIGHTS_KEY = "ccqnet.weights"
# The novelty of a window that the model cannot answer for: flat, not finite, or overflowing the squares.
NO_ANSWER = 2.0**100

WINDOW = 2048
HOP = 512
RATE_HZ = 12000.0
# The label of a window that resembles no class. No class may have this name.
UNKNOWN = "unknown"


class Tracking(msgspec.Struct, frozen=True, kw_only=True):
    """How an order-tracked model's input is made. Its graph takes that reading, and not a window."""

    rate_hz: float  # of the signal whose envelopes are taken
    reading_size: int
    orders: Orders  # of the bearing that it learnt, and that it assumes unless told of another
    # It answers from `least_turns` of the shaft on, and then reads more, up to both other limits.
    least_turns: float = 16.0
    most_turns: float = 64.0
    most_seconds: float = 4.0

    def on(self, orders: Orders) -> "Tracking":
        """For another bearing. The model's own orders stand in for those that are not given."""
        own_count = round(self.orders.get("inner", 0) + self.orders.get("outer", 0))
        if isinstance(orders, EstimatedOrders) and orders.count == own_count:
            return self
        return msgspec.structs.replace(self, orders={d: orders.get(d, own) for d, own in self.orders.items()})

    def seconds_at(self, rpm: float) -> float:
        """How much signal it reads once it has enough."""
        return max(self.least_turns * 60 / rpm, min(self.most_turns * 60 / rpm, self.most_seconds))


class ModelCard(msgspec.Struct, frozen=True, kw_only=True):
    format: int = CARD_FORMAT
    name: str
    labels: tuple[str, ...]
    # None when the data set had no healthy class. Such a model can be scored, but cannot monitor.
    healthy_label: str | None
    rate_hz: float
    window: int = WINDOW
    # In words, what the graph does to raw samples before the first layer.
    preprocessing: str = ""
    # The rig that the model is good for, as a phrase.
    rig: str = ""
    # "novelty": the graph's novelty output above which a window is unfamiliar.
    thresholds: dict[str, float] = msgspec.field(default_factory=lambda: {"novelty": 1.0})
    provenance: dict[str, Any] = {}
    scores: dict[str, Any] = {}
    tracking: Tracking | None = None


def graph_input(card: ModelCard) -> tuple[str, int]:
    """The name of the graph's input [batch, n], and n."""
    if card.tracking:
        return "readings", card.tracking.reading_size
    return "windows", card.window


def encode_card(card: ModelCard) -> str:
    return msgspec.json.encode(card).decode()


def decode_card(text: str | bytes, origin: str) -> ModelCard:
    """Parse a card. `origin` names the file that held it, for errors."""
    try:
        version = msgspec.json.decode(text, type=dict).get("format")
        if version not in (CARD_FORMAT, TRACKED_FORMAT):
            raise ModelError(
                f"{origin}: its model card has format {version!r}, and this ccqnet reads formats "
                f"{CARD_FORMAT} and {TRACKED_FORMAT}; upgrade ccqnet"
            )
        card = msgspec.json.decode(text, type=ModelCard)
        if card.tracking:
            checked_orders({str(defect): order for defect, order in card.tracking.orders.items()})
    except (msgspec.DecodeError, ConfigError) as error:
        raise ModelError(f"{origin}: its model card is damaged ({error}); export the model again") from error
    if (
        card.healthy_label not in (None, *card.labels)
        or not 0 < card.rate_hz < 1e7
        or not _tracks_soundly(card)
    ):
        raise ModelError(f"{origin}: its model card contradicts itself; export the model again")
    return card


def _tracks_soundly(card: ModelCard) -> bool:
    if (tracking := card.tracking) is None:
        return card.format == CARD_FORMAT
    lengths_fit = 4 <= tracking.least_turns <= tracking.most_turns <= 1000 and 0 < tracking.most_seconds <= 60
    return card.format == TRACKED_FORMAT and 0 < tracking.rate_hz <= 1e5 and lengths_fit
