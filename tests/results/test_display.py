"""Models and results in a notebook."""

import html
import importlib
import pkgutil
import re

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import macrodiff as md
from macrodiff import estimation
from macrodiff.results.base import Shown

MARKUP = "<b>$x$ | *a* [b](c) `d` \\(e\\)"


def equations(model):
    return re.findall(r"\$\\displaystyle (.*)\$ \|", model._repr_markdown_())


def table_rows(result):
    rows = re.findall("<tr>(.*?)</tr>", result._repr_html_())
    cells = [re.findall("<t[hd][^>]*>(.*?)</t[hd]>", row) for row in rows]
    return [[html.unescape(re.sub("</?span>", "", cell)) for cell in row] for row in cells]


@md.discrete(variables={"k": 1.0}, shocks={"e": 0.1}, params={"rho": 0.5, "c": 1.0})
def small(y, x, p):
    return {MARKUP: y.k - (p.rho * y[-1].k + jnp.sqrt(p.c) + x.e)}


def test_dates_arrays_and_values():
    @md.discrete(
        variables={"q": jnp.ones(2)}, params={"beta_q": 0.9}, derived={"r": lambda p: 1 / p.beta_q}
    )
    def model(y, x, p):
        return {"a": y.q - p.beta_q * y[+2].q ** 2 / y.steady_state.q}

    assert equations(model)[1] == (
        r"q_{[1],t} = \frac{\beta_{q} \, q_{[1],t+2}^{2}}{\overline{q_{[1]}}}"
    )
    assert "<code>r</code> = 2" in model.with_params(beta_q=0.5)._repr_markdown_()


def test_continuous_time():
    @md.continuous(variables={"k": 1.0})
    def model(y, x, p, t):
        return {"a": md.D(y.k, 2) - t / md.D(y.k)}

    assert equations(model) == [r"\mathrm{D}^{2}{k} = \frac{t}{\mathrm{D}{k}}"]


@pytest.mark.parametrize(
    ("tex", "shown"),
    [
        (r"\hat{y}^*", r"{\hat{y}^*}_{t}"),
        *((tex, "y_{t}") for tex in [r"\href{a}{b}", "a}{b", "<i>", "a|b", "a%", "a^", "a\\"]),
    ],
)
def test_a_files_tex_is_used_if_it_is_a_plain_symbol(mod, tex, shown):
    assert equations(mod(f"var y ${tex}$; model; y = 1; end;")) == [f"{shown} = 1"]


def test_a_variant_keeps_the_tex_names(mod):
    model = mod(r"var y $\psi$; model; y = 1 + y(-1)/2; end;")
    assert equations(model.without_lag("y"))[0].startswith(r"{\psi}_{t} =")


@given(
    st.recursive(
        st.sampled_from(["y.a", "p.b", "p.c", "2.0", "(-1.5)", "1e-7"]),
        lambda parts: st.one_of(
            st.builds("({} {} {})".format, parts, st.sampled_from("+-*/"), parts),
            st.builds("(-{})".format, parts),
            st.builds("({} ** {})".format, parts, st.sampled_from(["2", "3", "-2", "p.c"])),
        ),
        max_leaves=8,
    )
)
def test_the_tex_means_what_was_written(source):
    """Read back as Python, so a lost bracket or sign changes the value."""
    values = {"a": np.float64(0.7), "b": np.float64(1.3), "c": np.float64(2.0)}
    source = f"y.a * {source}"
    try:
        with np.errstate(all="raise"):
            expected = eval(re.sub(r"[yp]\.", "", source), dict(values))
    except ArithmeticError:
        assume(False)
    model = md.discrete(variables={"z": 1.0, "a": 1.0}, params={"b": 1.3, "c": 2.0})(
        lambda y, x, p: {"1": y.z - eval(source, {"y": y, "p": p}), "2": y.a - 0.7}
    )
    first, _, *definitions = equations(model)
    for tex in [*definitions, first]:
        tex = re.sub(r"\\mathcal\{A\}_\{(\d+)\}", r"A\1", tex)
        tex = re.sub(r"_\{t\}|\\left|\\right|\\frac", "", tex).replace("}{", ")/(")
        tex = re.sub(r"\\,|\\cdot", "*", tex).replace("^", "**")
        exec(tex.replace("{", "(").replace("}", ")"), values)
    assert values["z"] == pytest.approx(expected, rel=1e-4, abs=1e-12)


def test_shared_parts_are_named_and_large_models_are_cut():
    @md.discrete(variables={"k": jnp.ones(50)})
    def model(y, x, p):
        part = y[-1].k[0]
        for _ in range(300):  # Written out, this has 2^300 terms.
            part = jnp.sin(part) + jnp.cos(part)
        return {"k": y.k - part}

    text = model._repr_markdown_()
    assert len(text) < 30_000
    assert "and 10 more equations" in text and "more definitions" in text


def test_names_are_never_markup():
    row = next(line for line in small._repr_markdown_().splitlines() if "displaystyle" in line)
    label = row.split(" | ")[0][2:].replace("<span>", "").replace("</span>", "")
    assert html.unescape(label) == MARKUP and not set(label) & set("<>$|*[]`\\")
    found = md.sweep(small, {"c": [1.0]}, lambda model: {MARKUP: model.params["c"]})
    assert "<b>" not in found._repr_html_() and "$" not in found._repr_html_()
    assert any(MARKUP in row for row in table_rows(found))


def test_a_summarys_tables_become_real_ones():
    assert table_rows(md.steady_state(small)) == [["variable", "value"], ["k", "2"]]
    assert "Verdict" in md.check(small)._repr_html_()


def test_failures_tracers_and_batches_show():
    failure = md.steady_state(small.with_params(c=-1.0), throw=False)
    assert "FAILED" in failure._repr_html_() and table_rows(failure)[1] == ["k", "nan"]
    shown = []

    def show(rho):
        model = small.with_params(rho=rho)
        shown.extend([model._repr_markdown_(), md.steady_state(model)._repr_html_()])

    jax.eval_shape(show, 0.5)
    assert "<code>rho</code>, " in shown[0] and "traced or batched" in shown[1]
    model, steady = jax.tree.map(lambda x: np.stack([x, x]), (small, md.steady_state(small)))
    assert [model._repr_markdown_(), steady._repr_html_()] == shown


def test_every_class_with_a_summary_has_the_display():
    names = [
        found.name
        for package in (md, estimation)
        for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
    ]
    modules = [importlib.import_module(name) for name in names if ".cli" not in name]
    classes = {x for module in modules for x in vars(module).values() if isinstance(x, type)}
    results = [x for x in classes if hasattr(x, "summary")]
    assert len(results) > 30
    assert [x for x in results if not issubclass(x, Shown)] == []


def test_a_figure_that_was_shown_is_not_left_for_the_inline_backend(monkeypatch):
    figure = md.irf(small, "e", 3).plot()
    figure._repr_mimebundle_()
    assert plt.fignum_exists(figure.number) and figure._repr_png_().startswith(b"\x89PNG")
    monkeypatch.setattr(plt, "get_backend", lambda: "module://matplotlib_inline.backend_inline")
    figure._repr_mimebundle_()
    assert not plt.fignum_exists(figure.number)
