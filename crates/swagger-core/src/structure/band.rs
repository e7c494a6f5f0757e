use crate::Real;
use crate::internal::vector::add_scaled;

/// A band along each of several lines, never from one line to the next.
///
/// Position `p` of a line lies at `first + p · stride`. A signal is one line, the rows of an image are lines of
/// stride 1, and its columns are lines whose stride is the width.
#[derive(Debug)]
#[doc(hidden)]
pub struct Band {
    line_len: usize,
    stride: usize,
    width: usize,
    profile: Profile,
}

#[derive(Debug)]
enum Profile {
    Flat(f64),
    /// The strength at distances 1, 2, ...
    Varying(Vec<f64>),
}

#[doc(hidden)]
impl Band {
    pub(super) fn flat(line_len: usize, width: usize, strength: f64) -> Self {
        let width = if strength > 0.0 {
            width.min(line_len.saturating_sub(1))
        } else {
            0
        };
        Self {
            line_len,
            stride: 1,
            width,
            profile: Profile::Flat(strength),
        }
    }

    pub(super) fn varying(line_len: usize, profile: &[f64]) -> Self {
        let reachable = &profile[..profile.len().min(line_len.saturating_sub(1))];
        let width = reachable
            .iter()
            .rposition(|&s| s > 0.0)
            .map_or(0, |last| last + 1);
        match &profile[..width] {
            [] => Self::flat(line_len, 0, 0.0),
            [first, rest @ ..] if rest.iter().all(|s| s == first) => {
                Self::flat(line_len, width, *first)
            }
            profile => Self {
                line_len,
                stride: 1,
                width,
                profile: Profile::Varying(profile.to_vec()),
            },
        }
    }

    /// The same band along lines that lie `interleaved` times further apart.
    pub(super) fn spread(&self, interleaved: usize) -> Self {
        let profile = match &self.profile {
            Profile::Flat(strength) => Profile::Flat(*strength),
            Profile::Varying(profile) => Profile::Varying(profile.clone()),
        };
        Self {
            stride: self.stride * interleaved,
            profile,
            ..*self
        }
    }

    pub fn line_len(&self) -> usize {
        self.line_len
    }

    pub fn stride(&self) -> usize {
        self.stride
    }

    pub fn width(&self) -> usize {
        self.width
    }

    /// The strength, if it is the same at every distance.
    pub fn flat_strength(&self) -> Option<f64> {
        match self.profile {
            Profile::Flat(strength) => Some(strength),
            Profile::Varying(_) => None,
        }
    }

    /// Whether every distance up to the width is excluded.
    pub fn is_solid(&self) -> bool {
        match &self.profile {
            Profile::Flat(_) => true,
            Profile::Varying(profile) => profile.iter().all(|&s| s > 0.0),
        }
    }

    #[inline]
    fn strength(&self, distance: usize) -> f64 {
        match &self.profile {
            Profile::Flat(strength) => *strength,
            Profile::Varying(profile) => profile[distance - 1],
        }
    }

    pub(super) fn entry(&self, i: usize, j: usize) -> f64 {
        let gap = i.abs_diff(j);
        let slab = self.line_len * self.stride;
        let near = gap.is_multiple_of(self.stride)
            && gap / self.stride <= self.width
            && i / slab == j / slab;
        if near {
            self.strength(gap / self.stride)
        } else {
            0.0
        }
    }

    #[inline]
    pub(super) fn for_each_neighbour(&self, i: usize, mut visit: impl FnMut(usize, f64)) {
        let position = if self.stride == 1 && i < self.line_len {
            i
        } else {
            i / self.stride % self.line_len
        };
        for distance in 1..=self.width {
            let strength = self.strength(distance);
            if strength > 0.0 && distance <= position {
                visit(i - distance * self.stride, strength);
            }
            if strength > 0.0 && position + distance < self.line_len {
                visit(i + distance * self.stride, strength);
            }
        }
    }

    pub(super) fn multiply<T: Real>(&self, v: &[T], out: &mut [T]) {
        out.fill(T::zero());
        if self.width == 0 || v.is_empty() {
            return;
        }
        let slab = self.line_len * self.stride;
        for (v, out) in v.chunks_exact(slab).zip(out.chunks_exact_mut(slab)) {
            match self.profile {
                Profile::Flat(strength) if self.width > 4 => {
                    for first in 0..self.stride {
                        let last = first + slab - self.stride;
                        self.add_trailing_sums(v, out, strength, |p| first + p * self.stride);
                        self.add_trailing_sums(v, out, strength, |p| last - p * self.stride);
                    }
                }
                _ => {
                    for distance in 1..=self.width {
                        let gap = distance * self.stride;
                        let strength = self.strength(distance);
                        add_scaled(&mut out[gap..], strength, &v[..slab - gap]);
                        add_scaled(&mut out[..slab - gap], strength, &v[gap..]);
                    }
                }
            }
        }
    }

    /// Adds to each position the sum of the `width` before it.
    ///
    /// With the line cut into blocks of `width`, that window is a prefix of the position's own block plus a suffix
    /// of the block before, so the cost does not depend on the width and no running sum has to subtract.
    fn add_trailing_sums<T: Real>(
        &self,
        v: &[T],
        out: &mut [T],
        strength: f64,
        at: impl Fn(usize) -> usize,
    ) {
        for start in (0..self.line_len).step_by(self.width) {
            let block = start..(start + self.width).min(self.line_len);
            let mut sum = 0.0;
            for p in block.clone() {
                out[at(p)] += T::of(strength * sum);
                sum += v[at(p)].wide();
            }
            sum = 0.0;
            for p in block.rev() {
                sum += v[at(p)].wide();
                if p + self.width < self.line_len {
                    out[at(p + self.width)] += T::of(strength * sum);
                }
            }
        }
    }
}
