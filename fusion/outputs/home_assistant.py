"""Announcing nodes and named emitters to Home Assistant, in its MQTT discovery format.

Each is a binary sensor of one device, which is this fusion center.
"""

import hashlib
import re
from collections.abc import Iterable, Mapping

import msgspec

from coopsense.fusion.outputs.broker import Broker

_DISCOVERY = "homeassistant"


def _identifier(text: str) -> str:
    """Only these characters may stand in a discovery topic. The hash keeps other names apart."""
    plain = re.sub(r"[^a-zA-Z0-9_-]", "_", text)
    return (
        plain if plain == text else f"{plain[:40]}_{hashlib.sha256(text.encode()).hexdigest()[:8]}"
    )


def own_topics(broker: Broker) -> str:
    return f"{_DISCOVERY}/binary_sensor/{_identifier(broker.prefix)}/+/config"


def _topic(broker: Broker, entity: str) -> str:
    return own_topics(broker).replace("+", entity)


def is_of_a_node(broker: Broker, topic: str) -> bool:
    return topic.startswith(_topic(broker, "node_").removesuffix("/config"))


def discovery(broker: Broker, nodes: Iterable[str], names: Mapping[int, str]) -> dict[str, str]:
    """The payloads to retain, by topic."""
    entities: dict[str, dict[str, str]] = {
        f"node_{_identifier(node)}": {
            "name": f"Node {node}",
            "state_topic": broker.topic("node", node),
            "value_template": "{{ 'ON' if value in ('reporting', 'learning') else 'OFF' }}",
            "device_class": "connectivity",
            "entity_category": "diagnostic",
        }
        for node in nodes
    } | {
        f"emitter_{number}": {
            "name": name,
            "state_topic": broker.topic("emitter", str(number)),
            "payload_on": "present",
            "payload_off": "absent",
            "icon": "mdi:radio-tower",
        }
        for number, name in names.items()
    }
    center = _identifier(broker.prefix)
    shared = {
        "availability_topic": broker.topic("status"),
        "device": {"identifiers": [f"coopsense_{center}"], "name": broker.prefix},
        "origin": {"name": "coopsense"},
    }
    return {
        _topic(broker, entity): msgspec.json.encode(
            {**own, "unique_id": f"coopsense_{center}_{entity}", **shared}
        ).decode()
        for entity, own in entities.items()
    }
