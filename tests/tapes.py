import numpy as np

from mse.fitting.parameters import Block
from mse.fitting.tape import Tape
from tests.gradients import assert_gradient


def on_tape(arrays):
    tape, nodes = Tape(), []
    for i, values in enumerate(arrays):
        axes = {str(axis): range(n) for axis, n in enumerate(values.shape)}
        nodes.append(tape.parameters.add(Block(name=str(i), owner="", axes=axes), values))
    return tape, nodes


def weighted_sum(value, weights, d_value):
    d_value += weights
    return (value * weights).sum()


def checked_stage(stage, inputs, constants, *shapes):
    """A stage's outputs, once its reverse has been held to finite differences."""
    tape, nodes = on_tape(inputs)
    outputs = [tape.node(*shape) for shape in shapes]
    tape.add(stage, nodes, constants, *outputs)
    rng, x = np.random.default_rng(2), tape.parameters.x.copy()
    for output in outputs:
        tape.term(("sum", ""), weighted_sum, [output], rng.normal(size=output.value.shape))
    assert_gradient(tape.evaluate, x)
    tape.move_to(x)
    return [output.value for output in outputs]


def checked_term(term, inputs, *constants):
    tape, nodes = on_tape([np.array(values, dtype=float) for values in inputs])
    tape.term(("term", ""), term, nodes, *constants)
    x = tape.parameters.x
    assert_gradient(tape.evaluate, x)
    return tape.evaluate(x)[0]
