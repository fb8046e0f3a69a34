"""The protocol of my_methods.py, compiled. Try:

gossipsense sweep ring --plugin my_compiled.py --vary gossip.protocol=m-gikf,fast-blend
"""

from typing import NamedTuple

from gossipsense.agents import register_protocol
from gossipsense.agents.kernels import estimate_length, invert, method, own_update, scratch, send_estimate


class FastBlend(NamedTuple):
    """Update with your own reading, then blend information with whoever you meet."""

    weight: float

    @method
    def prepare(self, node):
        own_update(node)

    @method
    def speak(self, node, partner, purpose, out):
        return send_estimate(node, node.estimate, out)

    @method
    def listen(self, node, partner, purpose, age, message):
        size = node.model.size
        own, other = scratch(estimate_length(size)), scratch(estimate_length(size))
        invert(own, node.estimate, size)
        invert(other, message, size)
        for i in range(estimate_length(size)):
            own[i] += self.weight * (other[i] - own[i])
        invert(node.estimate, own, size)

    @method
    def fuse(self, node, turn):
        return False  # the reading is in already


register_protocol("fast-blend", FastBlend, weight=0.5)
