import ast
import io
import pickle
from pathlib import Path

import pandas as pd
import pytest

import jaxur
from jaxur.errors import InputError, Message, option, verb
from jaxur.presentation.journal import for_the_shell

ADVICE = Message(
    "Set ", option("absent", "zero"), " or ", option("cumulative", False), ", then run ", verb("check"), "."
)


def test_a_message_has_one_wording_for_python_and_one_for_the_shell():
    assert ADVICE == "Set absent='zero' (--absent zero) or cumulative=False (--no-cumulative), then run jaxur.check."
    assert ADVICE.shell == "Set --absent zero or --no-cumulative, then run `jaxur check`."
    assert ADVICE.arguments == ("absent", "cumulative")


def test_the_parts_survive_errors_warnings_workers_and_tables():
    error = pickle.loads(pickle.dumps(InputError("No rows. " + ADVICE)))
    assert for_the_shell(error) == f"No rows. {ADVICE.shell}" and error.arguments == ADVICE.arguments
    assert for_the_shell(jaxur.JaxurWarning(ADVICE)) == for_the_shell(pd.Series([str(ADVICE)])[0]) == ADVICE.shell


def test_a_users_own_text_is_never_rewritten():
    with pytest.raises(InputError) as refusal:
        jaxur.read_counts(io.StringIO("date,target_accept\n2024-01-01,3"), count="a= (--b)")
    assert "no column 'a= (--b)' for --count. The choices are 'date', 'target_accept'" in for_the_shell(refusal.value)


def test_no_f_string_flattens_an_argument():
    flattened = [
        f"{file.name}:{node.lineno}"
        for file in Path(jaxur.__file__).parent.rglob("*.py")
        if "{option(" in (source := file.read_text(encoding="utf-8")) or "{verb(" in source
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.FormattedValue) and ast.unparse(node.value).startswith(("option(", "verb("))
    ]
    assert not flattened
