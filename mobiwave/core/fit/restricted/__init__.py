"""FMM fits under restrictions.

Limits on α and ω are boxes, which the compiled search takes (`boxes`, `boxed`). Limits on β and
blocks tie the linear parameters to the others, so that all are refined together (`tied`,
`descent`). Wave i obeys restriction i.
"""
