//! Excel workbooks (ECMA-376, part 1, section 18). The rows of a sheet are streamed, and only the
//! table of shared strings is held.

use std::collections::VecDeque;
use std::sync::{Arc, LazyLock};

use regex::{Captures, Regex};
use rustc_hash::FxHashMap;

use super::rows::Row;
use super::xml::{Element, Xml};
use super::{Content, Expected, SAMPLE_ROWS, table};
use crate::corpus::input::archive::Archive;
use crate::corpus::input::{Lines, Text};
use crate::corpus::{ReadOptions, normalize};
use crate::{Error, Result, events};

/// For the shared strings, and for a sheet that is one side.
const MOST_HELD_BYTES: usize = 1 << 30;
/// Excel's own limits.
const MOST_COLUMNS: usize = 1 << 14;
const MOST_ROWS: usize = 1 << 20;

struct Sheet {
    name: String,
    /// Its file in the archive.
    part: String,
    is_hidden: bool,
}

/// The sheet called `wanted`, or else the first that is shown and holds what is `expected`.
pub fn open(
    book: &Archive,
    wanted: Option<&str>,
    expected: Expected,
    options: &ReadOptions,
) -> Result<Content> {
    let (sheets, strings) = (sheets(book)?, Arc::new(shared_strings(book)?));
    let mut filled = Vec::new();
    for sheet in sheets.iter().filter(|it| wanted.map_or(!it.is_hidden, |name| it.name == name)) {
        let rows = SheetRows::open(book, sheet, strings.clone())?;
        filled.extend((rows.filled_columns() > 0).then_some((sheet, rows)));
    }
    if filled.is_empty() {
        let cause =
            wanted.map_or("is empty".into(), |name| format!("has no text in a sheet {name}"));
        let names: Vec<_> = sheets.iter().map(|sheet| sheet.name.as_str()).collect();
        return Err(Error::new(format!("{} {cause}", book.name))
            .remedy(format_args!("its sheets are: {}", names.join(", "))));
    }
    let is_table = |(_, rows): &(_, SheetRows)| rows.filled_columns() > 1;
    let first_table = filled.iter().position(is_table).filter(|_| expected == Expected::BothSides);
    let (sheet, mut rows) = filled.remove(first_table.unwrap_or(0));
    if let Some((other, _)) = filled.first() {
        let others: Vec<_> = filled.iter().map(|(sheet, _)| sheet.name.as_str()).collect();
        events::warn(format_args!(
            "{0}: reading the sheet {1}, and not {2}\n  to choose one, name it as in \"{0}/{3}\"",
            book.name,
            sheet.name,
            others.join(" or "),
            other.name
        ));
    }
    let name = rows.name.clone();
    if rows.filled_columns() == 1 {
        return Ok(Content::Lines(Box::new(Lines::of(name, &rows.into_lines(options)?)?)));
    }
    Ok(Content::Pairs { next: table::pairs(name.clone(), move || rows.read(), options)?, name })
}

fn part(book: &Archive, name: &str) -> Result<Xml<Text>> {
    let member = book.member(name).ok_or_else(|| {
        Error::new(format!("{} lacks its part {name}", book.name))
            .remedy("save it again from Excel")
    })?;
    let text = Text::new(book.read(member)?, Some(encoding_rs::UTF_8))?;
    Ok(Xml::new(&format!("{}/{name}", book.name), text))
}

/// The worksheets, in the order of their tabs.
fn sheets(book: &Archive) -> Result<Vec<Sheet>> {
    let (mut links, mut parts) = (part(book, "xl/_rels/workbook.xml.rels")?, FxHashMap::default());
    while let Some(link) = links.next_start()? {
        if let (Some(id), Some(target)) = (link.attribute("Id"), link.attribute("Target"))
            && link.attribute("Type").is_some_and(|kind| kind.ends_with("/worksheet"))
        {
            let part =
                target.strip_prefix('/').map_or_else(|| format!("xl/{target}"), String::from);
            parts.insert(id.to_owned(), part);
        }
    }
    let (mut workbook, mut sheets) = (part(book, "xl/workbook.xml")?, Vec::new());
    while let Some(element) = workbook.next_start()? {
        if element.name == "sheet"
            && let Some(part) = element.attribute("id").and_then(|id| parts.remove(id))
        {
            let name = element.attribute("name").unwrap_or_default().to_owned();
            let is_hidden = element.attribute("state").is_some_and(|state| state != "visible");
            sheets.push(Sheet { name, part, is_hidden });
        }
    }
    Ok(sheets)
}

fn shared_strings(book: &Archive) -> Result<Vec<String>> {
    let names = ["xl/sharedStrings.xml", "xl/SharedStrings.xml"];
    let Some(name) = names.iter().find(|name| book.member(name).is_some()) else {
        return Ok(Vec::new());
    };
    let (mut xml, mut strings, mut held) = (part(book, name)?, Vec::new(), 0);
    while let Some(element) = xml.next_start()? {
        if element.name == "si" {
            let text = string_text(&xml.complete(element)?);
            held += text.len() + size_of::<String>();
            check_held(&book.name, held)?;
            strings.push(text);
        }
    }
    Ok(strings)
}

fn check_held(name: &str, bytes: usize) -> Result<()> {
    if bytes <= MOST_HELD_BYTES {
        return Ok(());
    }
    Err(Error::new(format!("the text of {name} is over the limit of 1 GiB"))
        .remedy("save it as CSV"))
}

/// A plain string, or the runs of a rich one. The reading that Japanese Excel adds is not text.
fn string_text(string: &Element) -> String {
    let runs = string.elements().filter_map(|child| match child.name.as_str() {
        "t" => Some(child),
        "r" => child.child("t"),
        _ => None,
    });
    unescape(&runs.map(Element::text).collect::<String>())
}

/// Excel writes a control character as `_x000D_`.
fn unescape(text: &str) -> String {
    static ESCAPE: LazyLock<Regex> =
        LazyLock::new(|| Regex::new("_x([0-9A-Fa-f]{4})_").expect("a valid pattern"));
    let plain = |found: &Captures| {
        let character = u32::from_str_radix(&found[1], 16).ok().and_then(char::from_u32);
        character.map_or_else(|| found[0].to_owned(), String::from)
    };
    ESCAPE.replace_all(text, plain).into_owned()
}

/// The rows of one sheet, all of one width, with those that the file leaves out as blank ones.
struct SheetRows {
    name: String,
    xml: Xml<Text>,
    strings: Arc<Vec<String>>,
    /// Rows with text that have been read ahead.
    waiting: VecDeque<Row>,
    /// That of the first rows. Cells beyond it belong to no column that could have been chosen.
    width: usize,
    last_read: usize,
    last_given: usize,
}

impl SheetRows {
    fn open(book: &Archive, sheet: &Sheet, strings: Arc<Vec<String>>) -> Result<Self> {
        let mut rows = Self {
            name: format!("{}/{}", book.name, sheet.name),
            xml: part(book, &sheet.part)?,
            strings,
            waiting: VecDeque::new(),
            width: 0,
            last_read: 0,
            last_given: 0,
        };
        while rows.waiting.len() < SAMPLE_ROWS && rows.read_ahead()? {}
        rows.width = rows.waiting.iter().map(|row| row.cells.len()).max().unwrap_or(0);
        Ok(rows)
    }

    fn filled_columns(&self) -> usize {
        let has_text = |row: &Row, at: usize| row.cells.get(at).is_some_and(|it| !it.is_empty());
        (0..self.width).filter(|&at| self.waiting.iter().any(|row| has_text(row, at))).count()
    }

    fn read(&mut self) -> Result<Option<Row>> {
        if self.waiting.is_empty() && !self.read_ahead()? {
            return Ok(None);
        }
        self.last_given += 1;
        let line = self.last_given;
        let row = self.waiting.pop_front_if(|row| row.line <= line);
        let mut cells = row.map(|row| row.cells).unwrap_or_default();
        cells.resize(self.width, String::new());
        Ok(Some(Row { cells, line }))
    }

    /// The cells of a sheet with one column.
    fn into_lines(mut self, options: &ReadOptions) -> Result<Vec<String>> {
        let (mut lines, mut held) = (Vec::new(), 0);
        while let Some(row) = self.read()? {
            let line = normalize(row.cells.concat());
            held += line.len();
            check_held(&self.name, held)?;
            lines.push(line);
        }
        Ok(lines.split_off(usize::from(options.header == Some(true))))
    }

    /// Adds the next row that has text to `waiting`. False at the end of the sheet.
    fn read_ahead(&mut self) -> Result<bool> {
        while let Some(element) = self.xml.next_start()? {
            if element.name != "row" {
                continue;
            }
            let stated = element.attribute("r").and_then(|number| number.parse().ok());
            self.last_read = stated.unwrap_or(self.last_read + 1);
            if self.last_read > MOST_ROWS {
                return Err(self.damaged("the row's number is beyond what Excel allows"));
            }
            let (mut cells, mut next_column) = (Vec::new(), 0);
            for cell in self.xml.complete(element)?.elements().filter(|it| it.name == "c") {
                let column = cell.attribute("r").map_or(Some(next_column), column_of);
                let Some(column) = column.filter(|&column| column < MOST_COLUMNS) else {
                    return Err(self.damaged("a cell has no valid address"));
                };
                next_column = column + 1;
                let text = self.cell_text(cell)?;
                if !text.trim().is_empty() {
                    cells.resize(cells.len().max(next_column), String::new());
                    cells[column] = text;
                }
            }
            if !cells.is_empty() {
                self.waiting.push_back(Row { cells, line: self.last_read });
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// A formula gives the value that was saved with it.
    fn cell_text(&self, cell: &Element) -> Result<String> {
        let value = cell.child("v").map(Element::text).unwrap_or_default();
        Ok(match cell.attribute("t") {
            Some("inlineStr") => cell.child("is").map(string_text).unwrap_or(value),
            // A script saves a text such as "=)" as a formula, and computes no value for it.
            _ if value.is_empty() => {
                let formula = cell.child("f").map(Element::text).filter(|it| !it.is_empty());
                let is_computed = cell.attribute("t") == Some("str");
                formula.filter(|_| !is_computed).map(|it| format!("={it}")).unwrap_or_default()
            }
            Some("s") => {
                let string = value.trim().parse().ok().and_then(|at: usize| self.strings.get(at));
                string.ok_or_else(|| self.damaged("a cell names a string that is missing"))?.clone()
            }
            Some("b") => if value == "0" { "FALSE" } else { "TRUE" }.to_owned(),
            // 0.1 is stored as 0.10000000000000001.
            None | Some("n") if value.contains(['.', 'E', 'e']) => {
                value.parse::<f64>().map_or(value, |number| number.to_string())
            }
            _ => unescape(&value),
        })
    }

    fn damaged(&self, cause: &str) -> Error {
        Error::new(format!("{}, row {}: {cause}", self.name, self.last_read))
            .remedy("save the workbook again from Excel")
    }
}

/// 0 for `A7`, and 27 for `AB7`.
fn column_of(address: &str) -> Option<usize> {
    let mut letters = address.bytes().take_while(u8::is_ascii_uppercase);
    let add =
        |sum: usize, letter: u8| sum.checked_mul(26)?.checked_add(usize::from(letter - b'A') + 1);
    letters.try_fold(0, add)?.checked_sub(1)
}
