"""Every message that holds a call has a case, and whatever any message names exists."""

import ast
import re
from pathlib import Path

import xwasp
from tests.advice.test_advice import CASES

PACKAGE = Path(xwasp.__file__).parent
WITHOUT_A_CASE = Path(__file__).with_name("without_a_case.txt")
_CALL = re.compile(r"[A-Za-z_]{2}\(|`\{")
_REGULAR_EXPRESSION = re.compile(r"[|\\]|\(\?")


def texts_of(node):
    """Each string that is not a docstring, with {} for whatever is formatted into it."""
    if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
        return
    if isinstance(node, ast.JoinedStr):
        yield "".join(
            part.value if isinstance(part, ast.Constant) else "{}" for part in node.values
        )
    elif isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value
    else:
        for child in ast.iter_child_nodes(node):
            yield from texts_of(child)


def texts_in(folder):
    paths = [path for path in sorted(folder.rglob("*.py")) if "_kernels" not in path.parts]
    trees = (ast.parse(path.read_text("utf-8")) for path in paths)
    return [text for tree in trees for text in texts_of(tree)]


def untried():
    """The messages that hold a call, and that no case provokes."""
    provoked = [case.message for case in CASES]
    for text in texts_in(PACKAGE):
        if _CALL.search(text) and not _REGULAR_EXPRESSION.search(text):
            parts = re.split(r"\{\}|DISTANCE", text)  # The latter is filled in when computed.
            pattern = re.compile(".*".join(map(re.escape, parts)))
            if not any(map(pattern.search, provoked)):
                yield text.strip()


def test_a_message_that_holds_a_call_has_a_case():
    lines = WITHOUT_A_CASE.read_text("utf-8").splitlines()
    excused = {line for line in lines if line and not line.startswith("#")}
    lacking = set(untried())
    assert not lacking - excused, "Add a case for each of these to a tests/advice/cases_*.py."


def test_the_operations_that_messages_name_exist():
    text = " ".join(texts_in(PACKAGE))
    assert set(re.findall(r"\.wasp\.(\w+)\(", text)) <= set(dir(xwasp.WaspAccessor))
    assert set(re.findall(r"\bxwasp\.(\w+)\(", text)) <= set(xwasp.__all__)


def test_the_flags_that_messages_name_exist():
    texts = texts_in(PACKAGE / "_cli")
    named = set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", " ".join(texts)))
    declared = {"--help"}
    for path in (PACKAGE / "_cli").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Call) and re.search("add|flag", ast.unparse(node.func)):
                declared |= {arg.value for arg in node.args if isinstance(arg, ast.Constant)}
    assert named <= declared


def test_the_command_line_rewords_advice_that_is_python():
    from xwasp._cli.flag_names import with_flag_names

    for says in ("negative rain", "far above any"):
        message = next(case.message for case in CASES if case.says == says)
        assert _CALL.search(message)
        assert not _CALL.search(with_flag_names(message, "outlook"))
