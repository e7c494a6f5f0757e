//! Classic NetCDF. Version 4 is HDF5.

use netcdf_reader::{NcFile, NcType, NcVariable};

use super::variable::{Content, Entry, Request, Variable};
use crate::array::{Stored, Values, entry_count};
use crate::bytes::{Bytes, TRUNCATED};
use crate::error::Parsed;
use crate::memory;

pub struct Dataset {
    file: NcFile,
    len: usize,
    pub entries: Vec<Entry>,
}

fn damaged(error: netcdf_reader::Error) -> String {
    format!("{TRUNCATED}: {error}")
}

fn shape(variable: &NcVariable) -> Vec<usize> {
    variable
        .dimensions()
        .iter()
        .map(|dimension| dimension.size as usize)
        .collect()
}

fn entry(variable: &NcVariable) -> Entry {
    let content = match variable.dtype {
        NcType::Char => Content::Words,
        _ => Content::Numbers(shape(variable)),
    };
    // A coordinate is rarely the variable that is meant.
    let is_coordinate = matches!(variable.dimensions(), [only] if only.name == variable.name);
    Entry {
        name: variable.name.clone(),
        content,
        is_field: is_coordinate,
    }
}

impl Dataset {
    pub fn open(bytes: &Bytes) -> Parsed<Self> {
        memory::require(bytes.len() as u64, "reading it")?;
        let file = NcFile::from_bytes(bytes).map_err(damaged)?;
        let entries = file
            .variables()
            .map_err(damaged)?
            .iter()
            .map(entry)
            .collect();
        Ok(Self {
            file,
            len: bytes.len(),
            entries,
        })
    }

    pub fn read(&self, request: &mut Request) -> Parsed<Variable> {
        let Entry { name, content, .. } = &self.entries[request.choose(&self.entries)?];
        let variable = self.file.variable(name).map_err(damaged)?;
        let count = entry_count(&shape(variable))?;
        if count > self.len {
            return Err(TRUNCATED.into());
        }
        if *content == Content::Words {
            return self
                .file
                .read_variable_as_strings(name)
                .map(Variable::Words)
                .map_err(damaged);
        }
        memory::require(24 * count as u64, "reading it")?;
        let values = self.file.read_variable_as_f64(name).map_err(damaged)?;
        let values: Vec<f64> = values.into_iter().collect();
        let attribute = |name: &str| variable.attribute(name).map(|attribute| &attribute.value);
        let is_unsigned = attribute("_Unsigned")
            .and_then(|value| value.as_string())
            .is_some_and(|word| word == "true");
        let bits = match variable.dtype {
            NcType::Byte => Some(8),
            NcType::Short => Some(16),
            NcType::Int => Some(32),
            _ => None,
        };
        let numbers = |name: &str| {
            attribute(name)
                .and_then(|value| value.as_f64_vec())
                .unwrap_or_default()
        };
        let stored = Stored::new(shape(variable), true, Values::Double(values.into()));
        Ok(stored
            .unpacked(numbers, bits.filter(|_| is_unsigned), request.remarks)?
            .into())
    }
}
