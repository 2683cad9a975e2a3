"""The usual slips are named, with their cures."""

import pytest

import macrodiff as md


def test_a_shock_that_no_equation_feels_has_a_warning(mod):
    model = mod("var y; varexo e idle ahead; model; y = 0.5*y(-1) + e + ahead(+1); end;")
    for shock in ("idle", "ahead"):
        with pytest.warns(md.MacrodiffWarning, match=f"value of {shock}, so it has no effect"):
            response = md.irf(model, shock, 2)
        assert not response["y"].any()
    with pytest.raises(md.InputError, match="Give one name"):
        response[["y", "e"]]


def test_a_stock_with_a_lead_is_told_its_timing(mod):
    with pytest.raises(md.SolveError, match=r"not k\(\+1\) = f\(k\)"):
        md.first_order(mod("var z; varexo e; model; z(+1) = 0.9*z + e; end;"))


def test_a_forgotten_jump_is_suggested():
    price = md.continuous(variables={"q": 1.0})(lambda y, x, p: [md.D(y.q) - 0.1 * y.q + 1])
    assert "declare it in `jumps`" in md.check(price).summary()


def test_python_s_syntax_and_a_misspelt_assignment_in_a_file(mod):
    for text, hint in [
        ("model; y = y(-1)**2; end;", r"A power is written \^"),
        ("model; y = 0.5*y[-1]; end;", r"A lag is written y\(-1\)"),
        ("parameters kappa;\nkapa = 0.3;\nmodel; y = kappa; end;", "Is 'kapa' in line 2 a miss"),
    ]:
        with pytest.raises(md.ModFileError, match=hint):
            mod(f"var y; {text}")
