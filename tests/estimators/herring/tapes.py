from mse.fitting.parameters import Block
from mse.fitting.tape import Tape


def on_tape(arrays):
    tape, nodes = Tape(), []
    for i, values in enumerate(arrays):
        axes = {str(axis): range(n) for axis, n in enumerate(values.shape)}
        nodes.append(tape.parameters.add(Block(name=str(i), owner="", axes=axes), values))
    return tape, nodes
