"""A network as an ONNX graph in float64."""

import json
from functools import partial, reduce

import numpy as np

from margincast.errors import InputError
from margincast.market.steps import TIME_TOLERANCE
from margincast.network.model import Surrogate
from margincast.states.days import EVERY_DAY, weights_by_day
from margincast.version import __version__

_OPSET, _IR_VERSION = 17, 8


def require_onnx() -> None:
    try:
        import onnx  # noqa: F401
    except ImportError:
        raise InputError("ONNX export needs an extra: pip install 'margincast[onnx]'") from None


def onnx_bytes(model: Surrogate) -> bytes:
    """From `states` [state, input], as `predict` takes them, to all the sets' `dim` and `mva`."""
    require_onnx()
    from onnx import NodeProto, TensorProto, helper, numpy_helper

    domain, nodes = model.domain, list[NodeProto]()
    constants = {"low": domain.low, "range": domain.high - domain.low}

    def apply(operator: str, *inputs: str, name: str = "") -> str:
        name = name or f"{operator}{len(nodes)}"
        nodes.append(helper.make_node(operator, inputs, [name]))
        return name

    points, profiles, costs = apply("Div", apply("Sub", "states", "low"), "range"), [], []
    days = domain.days_in(np.eye(len(domain.names)))
    for place, (funding, network, _) in enumerate(model.sets):
        signal, weights = points, funding.mva_weights
        for number, layer in enumerate(network.layers):
            if number and network.activation == "relu":
                signal = apply("Relu", signal)
            elif number:
                signal = apply("Mul", signal, apply("Sigmoid", signal))
            named = {f"{key}{place}.{number}": value for key, value in layer._asdict().items()}
            constants |= named
            signal = apply("Gemm", signal, *named)
        constants[f"funding{place}"] = (
            weights if days is None else weights_by_day(model.grid, weights).T
        )
        profiles.append(apply("Relu", signal))
        costs.append(apply("MatMul", profiles[-1], f"funding{place}"))
    outputs, cost = (reduce(partial(apply, "Add"), parts) for parts in (profiles, costs))
    nodes.append(helper.make_node("Gather", [outputs, "reported"], ["profile"], axis=1))
    if days is None:
        apply("Identity", cost, name="mva")
        apply("Identity", "profile", name="dim")
    else:
        # As in `states.days`: each whole day's weights, shared by a tent, and no past dates.
        constants |= {
            "of_days": days[:, None],
            "every_day": EVERY_DAY,
            "ones": np.ones(len(EVERY_DAY)),
            "last_days": 365 * (model.times + TIME_TOLERANCE),
        }
        day = apply("MatMul", "states", "of_days")
        shares = apply("Relu", apply("Sub", "ones", apply("Abs", apply("Sub", day, "every_day"))))
        apply("MatMul", apply("Mul", cost, shares), "ones", name="mva")
        is_ahead = apply("Relu", apply("Sign", apply("Sub", "last_days", day)))
        apply("Mul", "profile", is_ahead, name="dim")
    shapes = {"states": [len(domain.names)], "dim": [len(model.times)], "mva": []}
    states, *results = (
        helper.make_tensor_value_info(name, TensorProto.DOUBLE, ["state", *shape])
        for name, shape in shapes.items()
    )
    tensors = [numpy_helper.from_array(np.asarray(v, float), k) for k, v in constants.items()]
    tensors.append(numpy_helper.from_array(model.grid.reported.astype(np.int64), "reported"))
    exported = helper.make_model(
        helper.make_graph(nodes, "margincast", [states], results, tensors),
        opset_imports=[helper.make_opsetid("", _OPSET)],
        ir_version=_IR_VERSION,
        producer_name="margincast",
        producer_version=__version__,
    )
    notes = {"domain": domain.ranges, "times": model.times.tolist(), "rmse": model.rmse}
    notes |= {"book_fingerprint": model.book_fingerprint}
    helper.set_model_props(exported, {key: json.dumps(value) for key, value in notes.items()})
    return bytes(exported.SerializeToString())
