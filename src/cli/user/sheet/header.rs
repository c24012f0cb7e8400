//! Finds the header, and with it the delimiter and the meaning of each column.

use csv::StringRecord;

use super::{MAX_PROBLEMS, Problem, cell, records};
use crate::{
    second_factor::securenvoy::users::{Field, Role},
    text,
};

const DELIMITERS: [u8; 3] = *b",;\t";
/// How far down the header may be.
const MAX_TITLE_ROWS: usize = 50;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Column {
    UserId,
    Field(&'static Field),
    /// As in an export. Its cells are not read.
    ReadOnly(&'static Field),
    /// Its cells must be empty too.
    Unnamed,
}

#[derive(Debug)]
pub struct Header {
    pub delimiter: u8,
    pub row: usize,
    pub columns: Vec<Column>,
}

impl Column {
    /// `First Name`, `first_name` and `FIRSTNAME` are all Firstname.
    fn named(heading: &str) -> Option<Self> {
        let name = cell::trim(heading).replace(|c: char| c.is_whitespace() || "_-".contains(c), "");
        match Field::named(&name) {
            Some(field) if field.role == Role::ReadOnly => Some(Self::ReadOnly(field)),
            Some(field) => Some(Self::Field(field)),
            None if name.eq_ignore_ascii_case("UserID") => Some(Self::UserId),
            None => name.is_empty().then_some(Self::Unnamed),
        }
    }

    pub fn name(self) -> Option<&'static str> {
        match self {
            Self::UserId => Some("UserID"),
            Self::Field(field) | Self::ReadOnly(field) => Some(field.name),
            Self::Unnamed => None,
        }
    }
}

impl Header {
    /// The first row with UserID and another field. A title may mention UserID too,
    /// so a row with that alone comes second.
    pub fn find(text: &str) -> Result<Self, Vec<Problem>> {
        let candidates = DELIMITERS.into_iter().flat_map(|delimiter| {
            let rows = records(text, delimiter).take(MAX_TITLE_ROWS + 1);
            rows.map(move |(row, cells)| (delimiter, row, cells))
        });
        let named = |cells: &StringRecord| -> Vec<_> {
            cells
                .iter()
                .filter_map(Column::named)
                .filter_map(Column::name)
                .collect()
        };
        let best = candidates
            .filter(|(.., cells)| named(cells).contains(&"UserID"))
            .min_by_key(|(_, row, cells)| {
                let count = named(cells).len();
                (count == 1, *row, std::cmp::Reverse(count))
            });
        let Some((delimiter, row, cells)) = best else {
            return Err(vec![Problem::in_file(
                "found no header with a UserID column; columns are separated by commas, semicolons or tabs",
            )]);
        };
        let (mut columns, mut problems) = (Vec::new(), Vec::new());
        for (index, heading) in cells.iter().enumerate() {
            let column = Column::named(heading);
            let heading = text::clean(cell::trim(heading), 60);
            let cause = match column {
                None => Some(format!(
                    "there is no field \"{heading}\"; {}",
                    Field::hint(&heading)
                )),
                Some(column) if column != Column::Unnamed && columns.contains(&column) => {
                    Some(format!("{heading} is the name of an earlier column too"))
                }
                Some(_) => None,
            };
            problems.extend(cause.map(|cause| Problem::in_cell(row, index, None, cause)));
            columns.push(column.unwrap_or(Column::Unnamed));
            if problems.len() == MAX_PROBLEMS {
                break;
            }
        }
        if problems.is_empty() {
            Ok(Self {
                delimiter,
                row,
                columns,
            })
        } else {
            Err(problems)
        }
    }

    /// Whether a row heads a table.
    pub fn is_one(cells: &StringRecord) -> bool {
        let is_id = |cell| Column::named(cell) == Some(Column::UserId);
        cells.iter().any(is_id)
    }

    /// Files that were joined together have the header again.
    pub fn is_repeated_by(&self, cells: &StringRecord) -> bool {
        cells
            .iter()
            .map(Column::named)
            .eq(self.columns.iter().copied().map(Some))
    }
}
