//! The validated constructors of [`Structure`].

use std::hash::Hash;

use super::{Band, Chain, Form, Groups, Sparse, Structure};
use crate::internal::{Storage, check, memory};
use crate::{Error, Matrix, Operator, Real, Result};

const MAX_LEN: usize = 1 << 28;
pub(super) const MAX_STORED_ENTRIES: usize = 1 << 28;

pub(super) fn check_len(len: usize) -> Result<()> {
    check::limit("the size of S", len, MAX_LEN)
}

/// Groups keep a few words for each unknown, where a band keeps none.
fn check_grouped_len(len: usize) -> Result<()> {
    check_len(len)?;
    memory::require(
        memory::bytes(len, 48),
        format_args!("a structure of {len} unknowns"),
    )
}

pub(super) fn check_strength(place: impl FnOnce() -> String, strength: f64) -> Result<()> {
    if (0.0..=1.0).contains(&strength) {
        Ok(())
    } else {
        Err(check::invalid(place(), strength, "between 0 and 1"))
    }
}

fn check_index(place: impl FnOnce() -> String, index: usize, len: usize) -> Result<()> {
    if index < len {
        Ok(())
    } else {
        Err(check::invalid(
            place(),
            index as f64,
            format!("an index below {len}"),
        ))
    }
}

impl Structure {
    /// `S = 0`: nothing excludes anything.
    ///
    /// # Errors
    /// If the size is above 2²⁸.
    pub fn unconstrained(len: usize) -> Result<Self> {
        Self::band(len, 0, 0.0)
    }

    /// `S = 11ᵀ - I`: at most one nonzero.
    ///
    /// # Errors
    /// If the size is above 2²⁸, or would not fit in memory.
    pub fn one_sparse(len: usize) -> Result<Self> {
        Self::groups(len, len.max(1))
    }

    /// Consecutive groups of `size`, which must divide `len`, with at most one nonzero in each.
    ///
    /// # Errors
    /// If the size is above 2²⁸ or would not fit in memory, or `size` does not divide it.
    pub fn groups(len: usize, size: usize) -> Result<Self> {
        check_grouped_len(len)?;
        let divides = size > 0 && len.is_multiple_of(size);
        check::that(
            divides,
            "the group size",
            size as f64,
            &format!("a divisor of the number of unknowns, {len}"),
        )?;
        Ok(Self::new(
            len,
            Form::Groups(Groups::disjoint((0..len).map(|i| i / size).collect())),
        ))
    }

    /// Disjoint groups: unknowns with equal labels exclude each other.
    ///
    /// # Errors
    /// If the size is above 2²⁸.
    pub fn labels<L: Hash + Eq>(labels: &[L]) -> Result<Self> {
        check_len(labels.len())?;
        Ok(Self::new(
            labels.len(),
            Form::Groups(Groups::labelled(labels.iter())),
        ))
    }

    /// Groups of indices that may overlap: `Sᵢⱼ = 1` if any group holds both `i` and `j`.
    ///
    /// # Errors
    /// If an index is not below `len`, or there are more than 2²⁸ unknowns or overlaps.
    pub fn overlapping_groups<G: AsRef<[usize]>>(len: usize, groups: &[G]) -> Result<Self> {
        check_grouped_len(len)?;
        let mut memberships = Vec::new();
        for (g, group) in groups.iter().enumerate() {
            for (k, &i) in group.as_ref().iter().enumerate() {
                check_index(|| format!("groups[{g}][{k}]"), i, len)?;
                memberships.push((i, g));
            }
        }
        memberships.sort_unstable();
        memberships.dedup();
        Ok(Self::new(
            len,
            Form::Groups(Groups::overlapping(len, groups.len(), &memberships)?),
        ))
    }

    /// `Sᵢⱼ = strength` for `0 < |i - j| ≤ width`, which keeps nonzeros at least `width + 1` apart.
    ///
    /// # Errors
    /// If the size is above 2²⁸, or the strength is not between 0 and 1.
    pub fn band(len: usize, width: usize, strength: f64) -> Result<Self> {
        check_len(len)?;
        check_strength(|| "the strength of the band".into(), strength)?;
        Ok(Self::new(len, Form::Band(Band::flat(len, width, strength))))
    }

    /// A band whose strength runs linearly from `near` at distance 1 to `far` at distance `width`.
    ///
    /// # Errors
    /// If the size is above 2²⁸, or a strength is not between 0 and 1.
    pub fn ramp(len: usize, width: usize, near: f64, far: f64) -> Result<Self> {
        check_len(len)?;
        check_strength(|| "the near strength of the ramp".into(), near)?;
        check_strength(|| "the far strength of the ramp".into(), far)?;
        let strength =
            |k: usize| (near + (far - near) * k as f64 / (width.max(2) - 1) as f64).clamp(0.0, 1.0);
        Self::band_profile(len, &(0..width.min(len)).map(strength).collect::<Vec<_>>())
    }

    /// A band with `Sᵢⱼ = profile[|i - j| - 1]`. Products cost `O(N · width)` unless the profile is flat.
    ///
    /// # Errors
    /// If the size is above 2²⁸, or a strength is not between 0 and 1.
    pub fn band_profile(len: usize, profile: &[f64]) -> Result<Self> {
        check_len(len)?;
        profile
            .iter()
            .enumerate()
            .try_for_each(|(k, &s)| check_strength(|| format!("profile[{k}]"), s))?;
        Ok(Self::new(len, Form::Band(Band::varying(len, profile))))
    }

    /// This band along each of `rows` rows of a row-major grid: `I ⊗ S`. Rows are not linked to each other.
    ///
    /// # Errors
    /// If this is no band, or the grid has more than 2²⁸ entries.
    pub fn along_rows(&self, rows: usize) -> Result<Self> {
        self.repeated(rows, 1)
    }

    /// This band down each of `cols` columns of a row-major grid: `S ⊗ I`. Columns are not linked to each other.
    ///
    /// # Errors
    /// If this is no band, or the grid has more than 2²⁸ entries.
    pub fn along_columns(&self, cols: usize) -> Result<Self> {
        self.repeated(cols, cols.max(1))
    }

    fn repeated(&self, copies: usize, interleaved: usize) -> Result<Self> {
        let Form::Band(band) = self.form() else {
            return Err(Error::Unsupported {
                method: "a grid structure",
                what: "lines that are not bands",
            });
        };
        check_len(self.len.saturating_mul(copies))?;
        Ok(Self::new(
            self.len * copies,
            Form::Band(band.spread(interleaved)),
        ))
    }

    /// `Sᵢⱼ = Sⱼᵢ = strength` for each `(i, j, strength)`. Of a repeated pair the strongest counts.
    ///
    /// # Errors
    /// If the size is above 2²⁸, an index is not below it, a pair repeats one index, or a strength is not between 0 and 1.
    pub fn pairs(len: usize, pairs: impl IntoIterator<Item = (usize, usize, f64)>) -> Result<Self> {
        check_len(len)?;
        let mut entries = Vec::new();
        for (k, (i, j, strength)) in pairs.into_iter().enumerate() {
            check_index(|| format!("an index of pairs[{k}]"), i.max(j), len)?;
            check_strength(|| format!("the strength of pairs[{k}]"), strength)?;
            if i == j {
                return Err(check::invalid(
                    format!("the second index of pairs[{k}]"),
                    j as f64,
                    "unlike the first",
                ));
            }
            if strength > 0.0 {
                entries.extend([(i, j, strength), (j, i, strength)]);
            }
        }
        Ok(Self::new(len, Form::Sparse(Sparse::new(len, entries))))
    }

    /// Entries exclude each other unless one exceeds the other in both of its `keys`, so the nonzeros form a rising
    /// chain. With keys (distance, elevation of the top), that is occlusion. Memory is `O(N)`, a product `O(N log N)`.
    ///
    /// # Errors
    /// If the size is above 2²⁸, or a key is NaN.
    pub fn chain(keys: &[(f64, f64)]) -> Result<Self> {
        check_len(keys.len())?;
        if let Some(k) = keys.iter().position(|key| key.0.is_nan() || key.1.is_nan()) {
            return Err(check::invalid(format!("keys[{k}]"), f64::NAN, "a number"));
        }
        Ok(Self::new(keys.len(), Form::Chain(Chain::new(keys))))
    }

    /// Any dense or sparse matrix that is square and symmetric, with entries in `[0, 1]` and a zero diagonal.
    ///
    /// # Errors
    /// If it is not such a matrix, or is an operator.
    pub fn from_matrix<'a, T: Real>(s: impl Into<Matrix<'a, T>>) -> Result<Self> {
        let s = s.into();
        if let Storage::Free(_) = s.storage() {
            return Err(Error::Unsupported {
                method: "Structure::from_matrix",
                what: "a matrix-free operator",
            });
        }
        check::size(
            "S must be square: its number of columns",
            s.cols(),
            s.rows(),
        )?;
        check_len(s.rows())?;
        let mut entries = Vec::new();
        s.try_each_entry(|i, j, value| {
            check_strength(|| format!("S[{i}, {j}]"), value.wide())?;
            if value.wide() > 0.0 {
                if i == j {
                    return Err(check::invalid(
                        format!("S[{i}, {i}]"),
                        value.wide(),
                        "0, as it is on the diagonal",
                    ));
                }
                entries.push((i, j, value.wide()));
            }
            Ok(())
        })?;
        let sparse = Sparse::new(s.rows(), entries);
        sparse.check_symmetric()?;
        Ok(Self::new(s.rows(), Form::Sparse(sparse)))
    }

    /// The block-diagonal matrix of `blocks`, each of which keeps its form.
    ///
    /// # Errors
    /// If they have more than 2²⁸ rows in all.
    pub fn blocks(blocks: impl IntoIterator<Item = Structure>) -> Result<Self> {
        let mut len = 0;
        let mut placed = Vec::new();
        for block in blocks.into_iter().filter(|block| !block.is_empty()) {
            let start = len;
            len += block.len;
            check_len(len)?;
            placed.push((start, block));
        }
        Ok(Self::new(len, Form::Blocks(placed)))
    }
}
