//! The rows of a TSV or CSV file.

use std::io::{self, Cursor, Read};

use crate::corpus::input::{Lines, MAX_LINE_BYTES, error_at, read_error};
use crate::{Error, Result};

/// The cells of a row that is not blank, and the line on which it starts.
pub struct Row {
    pub cells: Vec<String>,
    pub line: usize,
}

pub enum Rows {
    /// Split at every tab. A `"` is an ordinary character.
    Plain(Box<Lines>),
    Quoted(Box<csv::Reader<LineFeeder>>),
}

impl Rows {
    pub fn quoted(lines: Lines, delimiter: u8) -> Self {
        let feeder = LineFeeder { lines, row: Cursor::default() };
        Self::Quoted(Box::new(csv_dialect(delimiter).from_reader(feeder)))
    }

    pub fn read(&mut self) -> Result<Option<Row>> {
        match self {
            Self::Plain(lines) => Ok(lines.next().transpose()?.map(|line| Row {
                cells: line.split('\t').map(plain_cell).collect(),
                line: lines.number(),
            })),
            Self::Quoted(reader) => read_quoted(reader),
        }
    }
}

impl Row {
    pub fn is_blank(&self) -> bool {
        self.cells.iter().all(|cell| cell.trim().is_empty())
    }
}

pub fn csv_dialect(delimiter: u8) -> csv::ReaderBuilder {
    let mut builder = csv::ReaderBuilder::new();
    builder.delimiter(delimiter).terminator(csv::Terminator::Any(b'\n'));
    builder.has_headers(false).flexible(true);
    builder
}

/// Spreadsheets quote a TSV cell that holds a `"`, and double that one. Text never looks so.
pub fn is_quoted_by_spreadsheet(cell: &str) -> bool {
    let inner = cell.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    inner.is_some_and(|inner| inner.contains('"') && !inner.replace("\"\"", "").contains('"'))
}

/// Tells which cells of one TSV file a spreadsheet has quoted.
#[derive(Default)]
pub struct TsvQuoting {
    has_quoted: bool,
}

impl TsvQuoting {
    /// `"Coming?""Yes."` may as well be two quotations, and is so unless an earlier cell was quoted.
    pub fn is_quoted(&mut self, cell: &str) -> bool {
        let is_quoted = is_quoted_by_spreadsheet(cell) && (self.has_quoted || !is_dialogue(cell));
        self.has_quoted |= is_quoted;
        is_quoted
    }

    pub fn unquote(&mut self, cell: &str) -> String {
        if self.is_quoted(cell) { plain_cell(cell) } else { cell.to_owned() }
    }
}

fn is_dialogue(quoted: &str) -> bool {
    let turns: Vec<_> = quoted[1..quoted.len() - 1].split("\"\"").collect();
    let is_whole = |turn: &&str| !turn.is_empty() && turn.trim() == *turn;
    let has_stop = |turn: &&str| !turn.ends_with(char::is_alphanumeric);
    // With an even number of turns, a spreadsheet's text would have a quote with no partner.
    turns.iter().all(is_whole) && (turns.len().is_multiple_of(2) || turns.iter().all(has_stop))
}

pub fn quote(cell: &str) -> String {
    format!("\"{}\"", cell.replace('"', "\"\""))
}

fn plain_cell(cell: &str) -> String {
    if is_quoted_by_spreadsheet(cell) {
        cell[1..cell.len() - 1].replace("\"\"", "\"")
    } else {
        cell.to_owned()
    }
}

fn read_quoted(reader: &mut csv::Reader<LineFeeder>) -> Result<Option<Row>> {
    let mut record = csv::StringRecord::new();
    reader.get_mut().row = Cursor::default();
    let outcome = reader.read_record(&mut record);
    let feeder = reader.get_ref();
    let has_row = outcome.map_err(|cause| match cause.into_kind() {
        csv::ErrorKind::Io(cause) => read_error(feeder.lines.name(), cause),
        _ => feeder.bad_quote(),
    })?;
    if !has_row {
        return Ok(None);
    }
    // The parser forgives a quote that is never closed, and swallows the rows after it.
    let mut raw = feeder.row.get_ref().trim_start_matches(['\u{feff}', '\n']);
    let mut cells = Vec::with_capacity(record.len());
    for cell in &record {
        let quoted = raw.starts_with('"').then(|| quote(cell));
        let rest = raw.strip_prefix(quoted.as_deref().unwrap_or(cell));
        raw = rest.and_then(|rest| rest.get(1..)).ok_or_else(|| feeder.bad_quote())?;
        cells.push(if quoted.is_some() { cell } else { cell.trim_matches(' ') }.to_owned());
    }
    Ok(Some(Row { cells, line: feeder.first_line() }))
}

/// Gives the CSV parser a line at a time, and so knows the text of the row being parsed.
pub struct LineFeeder {
    lines: Lines,
    row: Cursor<String>,
}

impl LineFeeder {
    fn first_line(&self) -> usize {
        self.lines.number() + 1 - self.row.get_ref().matches('\n').count()
    }

    fn bad_quote(&self) -> Error {
        error_at(self.lines.name(), self.first_line(), "a quoted cell does not end where it should")
            .remedy("put the whole cell in quotes, and write each quote inside it twice")
    }
}

impl Read for LineFeeder {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.row.position() == self.row.get_ref().len() as u64 {
            if self.row.get_ref().len() > MAX_LINE_BYTES {
                return Err(io::Error::other(self.bad_quote()));
            }
            let Some(line) = self.lines.next().transpose().map_err(io::Error::other)? else {
                break;
            };
            let row = self.row.get_mut();
            if !(row.is_empty() && line.is_empty()) {
                row.extend([line.as_str(), "\n"]);
            }
        }
        self.row.read(buffer)
    }
}
