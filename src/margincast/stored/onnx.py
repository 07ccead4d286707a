"""A network as an ONNX graph in float64."""

import json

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
    """From `states` [state, input], as `predict` takes them, to `dim` and `mva`."""
    require_onnx()
    from onnx import NodeProto, TensorProto, helper, numpy_helper

    domain, nodes = model.domain, list[NodeProto]()
    constants = {"low": domain.low, "range": domain.high - domain.low, "funding": model.mva_weights}

    def apply(operator: str, *inputs: str, name: str = "") -> str:
        name = name or f"{operator}{len(nodes)}"
        nodes.append(helper.make_node(operator, inputs, [name]))
        return name

    signal = apply("Div", apply("Sub", "states", "low"), "range")
    for number, (weights, bias) in enumerate(model.network.layers):
        if number and model.network.activation == "relu":
            signal = apply("Relu", signal)
        elif number:
            signal = apply("Mul", signal, apply("Sigmoid", signal))
        constants |= {f"weights{number}": weights, f"bias{number}": bias}
        signal = apply("Gemm", signal, f"weights{number}", f"bias{number}")
    outputs = apply("Relu", signal)
    nodes.append(helper.make_node("Gather", [outputs, "reported"], ["profile"], axis=1))
    if (days := domain.days_in(np.eye(len(domain.names)))) is None:
        apply("MatMul", outputs, "funding", name="mva")
        apply("Identity", "profile", name="dim")
    else:
        # As in `surrogate.days`: each whole day's weights, shared by a tent, and no past dates.
        constants |= {
            "funding": weights_by_day(model.grid, model.mva_weights).T,
            "of_days": days[:, None],
            "every_day": EVERY_DAY,
            "ones": np.ones(len(EVERY_DAY)),
            "last_days": 365 * (model.times + TIME_TOLERANCE),
        }
        day = apply("MatMul", "states", "of_days")
        shares = apply("Relu", apply("Sub", "ones", apply("Abs", apply("Sub", day, "every_day"))))
        by_day = apply("Mul", apply("MatMul", outputs, "funding"), shares)
        apply("MatMul", by_day, "ones", name="mva")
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
