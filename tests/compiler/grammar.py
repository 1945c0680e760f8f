"""Random models, from a grammar of NumPy's idioms. A model is the source of one method.

``V`` is an array over particles, ``M`` has three rows of them, ``S`` is a single number, and ``B``
and ``K`` are a mask and an index over particles. ``v``, ``m`` and ``s`` are variables of those
shapes, whose types and aliases are whatever the statements before have made them.
"""
# ruff: noqa: E501

import re

RULES = {
    "S": """s | s | 2 | 3 | -1 | 0 | 0.5 | -2.5 | True | step.dt | step.index | step.time | step.y
        | step.inputs["rare"] | step.inputs["k"] | step.inputs["flag"] | self.rate | self.rate
        | self.rate | (self.rate * S) | np.exp(self.rate) | self.count
        | (S OP S) | (S OP S) | (S CMP S) | (step.index % 7 == 5) | (step.index == 11) | abs(S) | -S
        | (S if S CMP S else S) | max(S, S) | float(S) | int(S) | math.cos(S) | np.cos(S * 1.0)
        | self.table[step.index % 5] | self.table[step.inputs["k"] - 1] | (2, 0.5)[step.index % 2]
        | decay(step.dt, self.rate) | np.where(S CMP S, S, S) | round(S) | (S ** 2) | (not S)""",
    "V": """v | v | v | m[ROW] | m[ROW] | x[ROW] | (V OP V) | (V OP S) | (S OP V) | (V OP S) | B | K
        | np.where(B, V, V) | np.where(B, S, V) | np.where(S CMP S, V, V) | np.maximum(V, S) | -V
        | np.minimum(V, V) | np.clip(V, -2, S) | abs(V) | FUNCTION(V) | V.astype(TYPE) | V.copy()
        | V ** 2 | V ** 3 | abs(V) ** 0.5 | 2 ** K | M.REDUCE(axis=0) | M.T.REDUCE(axis=1)
        | self.table[K] | self.counts[K] | self.matrix[K, ROW] | self.matrix[K, K] | self.long[K]
        | (self.table * S)[K] | np.take(self.table, K) | M[K, np.arange(len(v))] | V[:] | V[...]
        | self.table[:3] @ M | M.T @ self.counts[:3] | np.einsum("in,in->n", M, M) | np.asarray(V)
        | np.interp(V, [-1, 0, 2], [S, 1, 5]) | np.zeros(len(v)) | np.full(v.shape, S) | np.round(V)
        | np.ones_like(V) | np.full_like(V, S) | np.select([B, B], [V, V], S) | np.floor(V / 2)
        | np.polyval([1, S, 2], V) | np.digitize(V, self.long) | V.reshape(-1, 1)[:, 0]
        | np.array(V, TYPE) | V.ravel() | clamped(V) | special.softmax(M * 0.1, axis=0)[ROW] | MIXED""",
    "M": """m | m | m | x | x.copy() | (M OP S) | (M OP V) | (V OP M) | (M OP M) | np.stack([V, V, V])
        | np.array([V, V, V]) | np.vstack([M[1:], V]) | M[::-1] | M[[2, 0, 0]] | M.T.T | (M CMP V)
        | np.roll(M, 1, axis=0) | np.flip(M, 0) | self.matrix[:3, :3] @ M | np.zeros(x.shape)
        | np.zeros_like(M) | np.cumsum(M, axis=0) | np.where(B, M, S) | M.astype(TYPE) | abs(M)
        | (M OP self.table[:3, None]) | self.matrix[:3, K] | np.sort(M, axis=0) | M.reshape(3, -1)
        | np.column_stack([V, V, V]).T | self.table[np.clip(M, -5, 4).astype(int)]
        | np.diff(M, axis=0, prepend=0) | np.array([[1, S, 0], [0, 1, S], [0, 0, 1]]) @ M""",
    "B": """(V CMP S) | (V CMP V) | (x[ROW] > 0) | (x[ROW] < S) | (B & B) | ~B | (B ^ B)
        | np.logical_or(B, V) | (M > S).any(axis=0) | np.isnan(V) | (v > 6) | (np.log(abs(V) + 1.0) CMP np.log(3))""",
    "K": """(B + 0) | (B * 2 - 1) | np.clip(x[ROW], -3, 2).astype(int) | M.argmax(axis=0)
        | (x[ROW].astype(int) % 3) | (K * (B * 1))""",
    "DO": """v = V | v = V | m = M | s = S | v = m[ROW] | v, v, v = m | v = v | m = m | v IOP V | v IOP S
        | m IOP V | m IOP S | m[ROW] IOP V | m[1:] IOP m[:2] | m[ROW] = V | m[ROW] = S | v[:] = V
        | s IOP S | v[B] = S | v[B] IOP S | mask = B; v[mask] = V[mask] | m[ROW, B] = S
        | mask = B; m[:, mask] IOP M[:, mask] | m[m CMP S] = S | m[m CMP S] IOP S | m[[0, 1]] = m[[1, 0]]
        | some = np.flatnonzero(B); v[some] IOP V[some] | clamp(v) | clamp(m[ROW]) | clamp(m)
        | np.add(V, S, out=v) | np.maximum(M, S, out=m) | np.multiply(V, V, out=m[ROW], where=B)
        | np.copyto(v, V, where=B, casting="unsafe") | m.T[:, ROW] = V | m[step.index % 3] = V
        | m[K, np.arange(v.size)] = V | F = np.eye(3); F[0, ROW] = S; m = F @ m
        | if S CMP S: DO | if step.inputs["rare"]: DO | if step.index == 11: DO
        | for _ in range(step.inputs["k"]): v IOP S | mask = B; if mask.any(): v[mask] = S""",
    "MIXED": "(V - V.mean()) | V[::-1] | (V / len(v)) | np.cumsum(V) | (V + V[0]) | (V * B.any())",
    "OP": "+ | + | - | - | * | * | / | // | %",
    "IOP": "+= | += | -= | *= | *= | /= | //= | %=",
    "CMP": "< | > | <= | >= | == | !=",
    "FUNCTION": "np.sign | np.sqrt | np.square | np.ceil | np.trunc | np.arctan | np.isfinite",
    "REDUCE": "sum | max | min | mean | prod | argmin | all",
    "TYPE": "int | float | float | bool | np.int32",
    "ROW": "0 | 1 | 2 | -1",
    "v": "a | b | c",
    "m": "p | q",
    "s": "r | t",
}
CHOICES = {name: [part.strip() for part in text.split("|")] for name, text in RULES.items()}
_SYMBOL = re.compile(r"(?<![\w.\"])(" + "|".join(RULES) + r")(?![\w\"])|(?<=\.)(REDUCE)")
_RECURSIVE = re.compile(r"\b([SVMBK]|DO|MIXED)\b")


def expand(symbol, random, depth):
    choices = CHOICES[symbol]
    if depth <= 0:
        choices = [choice for choice in choices if not _RECURSIVE.search(choice)] or choices
    template = random.choice(choices)
    if symbol == "DO" and template.startswith("if "):
        head, body = template.removesuffix(" DO"), expand("DO", random, depth)
        return f"{_filled(head, random, 1)}\n" + "\n".join(f"    {s}" for s in body.splitlines())
    text = _filled(template, random, depth)
    if symbol == "DO":
        return text.replace("; ", "\n")
    return f"({text})" if symbol in "SVMBK" and not text.isidentifier() else text


def _filled(template, random, depth):
    return _SYMBOL.sub(lambda found: expand(found.group(), random, depth - 1), template)


def method_source(random):
    """A function of (self, x, step) that gives three rows."""
    start = ["p = x.copy()", random.choice(["q = x * 1.5", "q = p", "q = p[::-1]", "q = x + 1"])]
    start += ["a, b, c = p[0], x[1] * 2, q[2]", "r, t = step.dt, step.index"]
    body = [*start, *(expand("DO", random, 2) for _ in range(random.randint(2, 6)))]
    body.append("return np.stack([a + p[0] * 1, b + q[1] * 1, c + p[2] * 1 + p[1] * r + q[0] * t])")
    return "def rows(self, x, step):\n    " + "\n".join(body).replace("\n", "\n    ")
