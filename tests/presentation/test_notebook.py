import base64
import re
from xml.etree import ElementTree

import pytest

import jaxur

pytest.importorskip("jaxur.endemic")

MODEL = jaxur.EndemicEpidemic(0.25)
TRUTH = {"nu": 15, "phi": 0.4, "kappa": 0.3, "psi": 0.1, "lambda1": 50}


@pytest.mark.filterwarnings("ignore::jaxur.JaxurWarning")
def test_results_show_a_summary_and_a_plot():
    simulation = jaxur.simulate(MODEL, TRUTH, length=104)
    fit = jaxur.fit(MODEL, jaxur.Panel(simulation.reported, ["<b>"]))
    level = f"&lt;b&gt;: {simulation.reported[0, -1]:.0f} reported cases"
    expected = [
        (simulation, "104 periods"),
        (fit, level),
        (fit, f"{fit.reproduction_number()['r_eff'].iloc[-1]:.2f} further cases"),
        (fit.forecast_draws(4), "<em>Next:</em> About"),
        (jaxur.fit(MODEL, [0] * 104), "1 all_zero"),
    ]
    for result, text in expected:
        page = result._repr_html_()
        assert text in page
        assert "<b>" not in page
        (image,) = re.findall(r'<img src="data:image/svg\+xml;base64,([^"]+)', page)
        assert ElementTree.fromstring(base64.b64decode(image)).tag.endswith("svg")
