"""An interpreter of blark's syntax tree, for as much of IEC 61131-3 Structured Text as `deploy/plc` uses.

It is as strict as a compiler where that is cheap: names must be declared, types must agree, and anything that it does
not know is an error. REAL is computed in double precision, and TIME is a `timedelta`.
"""

import operator
from dataclasses import dataclass
from datetime import timedelta

from blark import transform as tree
from blark.parse import parse_source_code

ZEROS = {"BOOL": False, "INT": 0, "DINT": 0, "UINT": 0, "REAL": 0.0, "TIME": timedelta()}
RANGES = {"INT": range(-(2**15), 2**15), "DINT": range(-(2**31), 2**31), "UINT": range(2**16)}
FUNCTIONS = {"ABS": abs, "UINT_TO_DINT": int, "LIMIT": lambda low, value, high: min(max(value, low), high)}
OPERATORS = {
    "AND": operator.and_,
    "OR": operator.or_,
    "=": operator.eq,
    "<>": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": lambda left, right: left / right if isinstance(left, float) else int(left / right),
    "MOD": lambda left, right: left - int(left / right) * right,  # it takes the sign of the dividend
}


def parse(source):
    """Return each function block and program by its name."""
    parsed = parse_source_code(source)
    if parsed.exception:
        raise parsed.exception
    return {str(unit.name): unit for unit in parsed.transform().items}


@dataclass
class Clock:
    now: timedelta = timedelta()


class OnDelay:
    """The standard's TON."""

    in_outs = ()

    def __init__(self, clock):
        self._clock, self._since = clock, None
        self.outputs = {"Q": False}

    def __call__(self, **inputs):
        if not inputs["IN"]:
            self._since = None
        elif self._since is None:
            self._since = self._clock.now
        self.outputs = {"Q": inputs["IN"] and self._clock.now - self._since >= inputs["PT"]}


class Instance:
    """A function block or a program, with its variables. A call is one scan of it."""

    def __init__(self, units, name, clock):
        self._body = units[name].body
        self._types, self._sections, self._values = {}, {}, {}
        for section in units[name].declarations:
            for item in section.items:
                (variable,), kind = (str(each.variable.name) for each in item.variables), str(item.init.spec.type)
                assert variable.upper() not in map(str.upper, self._types), f"{variable} is declared twice"
                self._types[variable], self._sections[variable] = kind, type(section)
                if kind in ZEROS:
                    self[variable] = self._evaluate(item.init.value) if item.init.value else ZEROS[kind]
                else:
                    self._values[variable] = OnDelay(clock) if kind == "TON" else Instance(units, kind, clock)
        self.in_outs = self._declared(tree.InputOutputDeclarations)
        self._inputs = self._declared(tree.InputDeclarations) | self.in_outs
        self._outputs = self._declared(tree.OutputDeclarations)

    @property
    def outputs(self):
        return {name: self[name] for name in self._outputs}

    def __getitem__(self, name):
        return self._values[name]

    def __setitem__(self, name, value):
        kind = self._types[name]
        assert type(value) is type(ZEROS[kind]), f"{name} is {kind}, and cannot take {value!r}"
        assert kind not in RANGES or value in RANGES[kind], f"{value} overflows {name}"
        self._values[name] = value

    def __call__(self, **inputs):
        assert self.in_outs <= inputs.keys() <= self._inputs
        for name, value in inputs.items():
            self[name] = value
        self._run(self._body)

    def _declared(self, section):
        return {name for name, each in self._sections.items() if each is section}

    def _run(self, body):
        for statement in body.statements:
            match statement:
                case tree.AssignmentStatement(variables=[tree.SimpleVariable(name=name)]):
                    self[name] = self._evaluate(statement.expression)
                case tree.IfStatement():
                    branches = (each for each in (statement, *statement.else_ifs) if self._holds(each.if_expression))
                    if branch := next(branches, statement.else_clause):
                        self._run(branch.statements)
                case tree.FunctionCallStatement():
                    block = self[statement.name.name]
                    given = {str(each.name.name): each.value for each in statement.parameters}
                    block(**{name: self._evaluate(value) for name, value in given.items()})
                    for name in block.in_outs:
                        self[given[name].name] = block[name]
                case _:
                    raise NotImplementedError(statement)

    def _holds(self, expression):
        value = self._evaluate(expression)
        assert isinstance(value, bool), f"{expression} is no BOOL"
        return value

    def _evaluate(self, expression):
        match expression:
            case tree.SimpleVariable(name=name):
                return self[name]
            case tree.BinaryOperation():
                left, right = self._evaluate(expression.left), self._evaluate(expression.right)
                assert type(left) is type(right), f"{expression} mixes types"
                return OPERATORS[expression.op](left, right)
            case tree.ParenthesizedExpression():
                return self._evaluate(expression.expr)
            case tree.UnaryOperation(op="NOT"):
                return not self._holds(expression.expr)
            case tree.MultiElementVariable(elements=[selector]):
                return self[expression.name.name].outputs[selector.field.name]
            case tree.FunctionCall():
                return FUNCTIONS[expression.name.name](*(self._evaluate(each.value) for each in expression.parameters))
            case tree.Boolean():
                return expression.value == "TRUE"
            case tree.Integer():
                return int(expression.value)
            case tree.Real():
                return float(expression.value)
            case tree.Duration(days=None, hours=None, minutes=None, negative=False):
                return timedelta(seconds=int(expression.seconds or 0), milliseconds=int(expression.milliseconds or 0))
        raise NotImplementedError(expression)
