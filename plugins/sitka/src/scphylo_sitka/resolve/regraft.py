"""Moving subtrees to the branches where they fit best."""

import numpy as np

from scphylo.plugin import kernel, uniform
from scphylo_core.numerics.arrays import Array, Floats, Ints
from scphylo_sitka.resolve.messages import Messages, attachment_gain, descend, join, refresh_outside, sibling

# Smaller gains are rounding errors, and would have identical cells trade places for ever.
_LEAST_GAIN = 0.02


@kernel
def regraft(tree: Messages, nodes: Ints, radius: int, slack: float, sizes: Floats, moved: Ints, stream: Array) -> float:
    """Move each of `nodes`, with its subtree, to its best branch within `radius`; returns the log probability won.

    The prior is Yule's, which is the product of 1 / (size - 1) over the inner nodes, so it settles what the
    markers leave open. `sizes` counts the cells under each node, and is kept current.

    A path is not followed past a branch that is worse than the best by `slack`. `moved` is set to 1 at the
    nodes between which something left or arrived. Unless `stream` is empty, the branch is drawn by its probability.
    """
    parent = tree.parent
    children = tree.children
    below = tree.below
    model = tree.model
    # What the nodes on the current path hear from outside, with the subtree taken out.
    heard = np.empty((2 * radius + 2, below.shape[1]), np.float32)
    path = np.empty(len(parent), np.int32)
    stack = np.empty((2 * radius + 4, 3), np.int32)
    # What the prior charges for the subtree's cells at the nodes above each one on that path.
    crowding = np.zeros(len(heard))
    won = 0.0
    for moving in nodes:
        joint = parent[moving]
        if joint < 0:
            continue
        origin = sibling(tree, moving)
        top = joint
        height = 0
        while height < radius and parent[top] >= 0:
            top = parent[top]
            height = height + 1
        refresh_outside(tree, top, path)
        for marker in range(heard.shape[1]):
            heard[0, marker] = tree.outside[top, marker]
        _substitute(tree, joint, origin)
        _update(tree, parent[origin], height, height)
        _resize(parent, sizes, parent[origin], -sizes[moving])

        node = origin
        for level in range(height, -1, -1):
            path[level] = node
            node = parent[node]
        for level in range(1, height + 1):
            crowding[level] = crowding[level - 1] + np.log1p(sizes[moving] / (sizes[path[level - 1]] - 1))
            descend(heard[level - 1], below[sibling(tree, path[level])], model, heard[level])
        present = attachment_gain(heard[height], below[origin], below[moving], model)
        present -= crowding[height] + np.log(sizes[origin] + sizes[moving] - 1)
        target = origin
        best = present
        chosen = present
        highest = present + (_gumbel(stream) if len(stream) else _LEAST_GAIN)
        for level in range(height, -1, -1):
            stack[0, 0] = path[level]
            stack[0, 1] = level
            stack[0, 2] = height - level
            size = 1
            is_hopeless = False
            while size:
                size -= 1
                node = stack[size, 0]
                depth = stack[size, 1]
                distance = stack[size, 2]
                if depth > level:
                    descend(heard[depth - 1], below[sibling(tree, node)], model, heard[depth])
                    crowding[depth] = crowding[depth - 1] + np.log1p(sizes[moving] / (sizes[parent[node]] - 1))
                fit = present
                if node != origin:
                    fit = attachment_gain(heard[depth], below[node], below[moving], model)
                    fit -= crowding[depth] + np.log(sizes[node] + sizes[moving] - 1)
                best = max(best, fit)
                drawn = fit + (_gumbel(stream) if len(stream) else 0)
                if drawn > highest and node != origin:
                    target = node
                    highest = drawn
                    chosen = fit
                if fit < best - slack:
                    is_hopeless = is_hopeless or depth == level
                elif children[node, 0] >= 0 and distance < radius:
                    for child in children[node]:
                        if depth > level or level == height or child != path[level + 1]:
                            stack[size, 0] = child
                            stack[size, 1] = depth + 1
                            stack[size, 2] = distance + 1
                            size += 1
            if is_hopeless:
                break

        _substitute(tree, target, joint)
        parent[target] = joint
        children[joint, 0] = moving
        children[joint, 1] = target
        sizes[joint] = sizes[target]
        _resize(parent, sizes, joint, sizes[moving])
        if target == origin:
            _update(tree, joint, height + 1, height + 1)
        else:
            _update(tree, joint, len(parent), 2 * radius + 2)
            tree.clock[0] += 1
            moved[origin] = moved[target] = moved[moving] = 1
            won += chosen - present
    return won


@kernel
def _gumbel(stream: Array) -> float:
    """With this added to each log weight, the highest is a draw by the weights."""
    return -np.log(-np.log(uniform(stream)))


@kernel
def _substitute(tree: Messages, old: int, new: int) -> None:
    """Hang `new` where `old` hangs."""
    up = tree.parent[new] = tree.parent[old]
    if up >= 0:
        tree.children[up, 0 if tree.children[up, 0] == old else 1] = new


@kernel
def _resize(parent: Ints, sizes: Floats, node: int, change: float) -> None:
    while node >= 0:
        sizes[node] += change
        node = parent[node]


@kernel
def _update(tree: Messages, node: int, most: int, least: int) -> None:
    """Recompute `below` from `node` upwards: `least` levels, then up to `most` while it changes."""
    below = tree.below
    for level in range(most):
        if node < 0:
            return
        changed = join(below[tree.children[node, 0]], below[tree.children[node, 1]], tree.model, below[node])
        if level >= least and not changed:
            return
        node = tree.parent[node]
