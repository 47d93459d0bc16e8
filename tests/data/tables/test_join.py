"""A clinical table joined to an expression table."""

import io

import numpy as np
import pandas as pd
import pytest

import survopt as so

from support.tables import assert_same, noted, read, read_csv, study, workbook

STUDY = study(30).drop(columns="stage")
CLEAN = read(STUDY)
NAMED = [f"TCGA-{k:02}" for k in range(30)]


def split(ids):
    genes = STUDY[["age", "size"]].set_axis(pd.Index(ids, name="key"))
    return STUDY[["time", "status"]].assign(key=ids), genes.sample(frac=1, random_state=0)


def joined(clinical, second):
    if isinstance(second, str | bytes):
        second = io.BytesIO(second.encode() if isinstance(second, str) else second)
    return read_csv(clinical, join=second, on="key")


SHAPES = {
    "samples in rows": lambda genes: genes.to_csv(),
    "unnamed first column": lambda genes: genes.to_csv(index_label=""),
    "genes in rows": lambda genes: genes.T.to_csv(index_label="gene"),
    "corner named as the identifier": lambda genes: genes.T.to_csv(index_label="key", sep="\t"),
    "write.table": lambda genes: genes.T.to_csv(index_label=False, sep="\t"),
    "decimal commas": lambda genes: genes.T.to_csv(sep=";", decimal=","),
    "annotations": lambda g: g.T.assign(about="a gene")[["about", *g.index]].to_csv(),
    "GEO": lambda g: "!Sample_title" + "\tx" * 30 + "\n" + g.T.to_csv(sep="\t") + "!table_end\n",
    "frame": lambda genes: genes,
    "turned frame": lambda genes: genes.T,
    "workbook": lambda g: workbook(a=[["gene", *g.index], *g.T.reset_index().to_numpy().tolist()]),
}


@pytest.mark.parametrize("ids", [NAMED, list(range(101, 131))], ids=["text", "numbers"])
@pytest.mark.parametrize("shape", SHAPES)
def test_rows_are_matched_by_identifier(shape, ids):
    clinical, genes = split(ids)
    assert_same(joined(clinical, SHAPES[shape](genes)), CLEAN)


@pytest.mark.parametrize("shape", ["samples in rows", "genes in rows"])
def test_the_rows_that_each_side_loses_are_counted(shape):
    clinical, genes = split(NAMED)
    data = joined(clinical[2:], SHAPES[shape](genes.drop(NAMED[-3:])))
    assert_same(data, read(STUDY[2:-3]))
    assert noted(
        data, "3 of 28 rows of the first table ('TCGA-27', 'TCGA-28', 'TCGA-29') and 2 of 27"
    )
    assert str(data.origin[np.array([0])]) == "line 2"


def test_a_patient_with_several_rows_gets_the_same_columns_in_each():
    clinical, genes = split(NAMED)
    data = joined(pd.concat([clinical] * 2), genes)
    np.testing.assert_array_equal(data.X, np.tile(CLEAN.X, (2, 1)))
    assert data.n_subjects == 30


def test_a_column_that_both_tables_have_counts_once_if_they_agree():
    clinical, genes = split(NAMED)
    assert_same(joined(clinical.assign(age=STUDY["age"]), genes), CLEAN)
    with pytest.raises(so.DataError, match="'age' is repeated"):
        joined(clinical.assign(age=STUDY["age"] + 1), genes)


def test_words_among_the_genes():
    clinical, genes = split(NAMED)
    turned = genes.assign(arm=np.resize(["a", "b"], 30)).T
    turned.loc["age", NAMED[0]] = "[Not Available]"
    data = joined(clinical, turned.to_csv())
    assert data.feature_names == ("age", "size", "arm=b")
    np.testing.assert_array_equal(data.X[:, :2], CLEAN.X[1:])


def test_a_repeated_gene_is_numbered():
    clinical, genes = split(NAMED)
    assert joined(clinical, genes.T.set_axis(["a", "a"])).feature_names == ("a", "a#2")


def test_joins_that_cannot_be():
    clinical, genes = split(NAMED)
    with pytest.raises(so.DataError, match=r"no identifier in common.*'TCGA-00'.*'TCGA\.\d\d'"):
        joined(clinical, genes.rename(index=lambda name: name.replace("-", ".")).T)
    with pytest.raises(so.DataError, match="'TCGA-04' more than once"):
        joined(clinical, pd.concat([genes, genes.loc[["TCGA-04"]]]))
    with pytest.raises(so.ParameterError, match="together with on"):
        read(clinical, join=genes)


def test_new_rows_are_joined_too():
    clinical, genes = split(NAMED)
    with pytest.warns(so.DataWarning, match="Joined 30 rows"):
        rows = so.read_features(clinical[["key"]], CLEAN.schema, join=genes.T, on="key")
    np.testing.assert_array_equal(rows.X, CLEAN.X)
