from survopt.base.errors import listing, unknown_name
from survopt.base.text import html_table, text_table


def test_names_are_plain_text_in_html():
    page = html_table(["<b>"], [["<b>"]], caption="<b>")
    assert "<b>" not in page
    assert page.count("&lt;b&gt;") == 3


def test_a_text_table_is_aligned_and_spells_out_control_characters():
    lines = text_table(["name", "coef"], [["a\nb", 1 / 3], ["=1+1", 2]]).splitlines()
    assert lines == ["name      coef", "a\\nb  0.333333", "=1+1         2"]


def test_lists_in_messages():
    assert listing(range(1003), 2) == "0, 1 and 1,001 more"
    assert unknown_name("column", "AGES", ["age", "sex"]).endswith("Did you mean 'age'?")
    assert unknown_name("column", "q", ["age", "sex"]).endswith("The choices are 'age', 'sex'.")
