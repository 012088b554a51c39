//! The history file: one statement a line, `PROCESS COMMAND [VARIABLE [VERSION]]`.

use std::fmt;
use std::str::FromStr;

use rustc_hash::FxHashMap;

use super::{Command, History, Statement};

/// The format that a file has unless its first statement, `format N`, says otherwise.
const FORMAT: u64 = 1;

/// The line on which a displayed history has its first statement, after its format.
pub(super) const FIRST_LINE: usize = 2;

/// How much of an unexpected word an error message quotes.
const QUOTED_CHARS: usize = 40;

/// What is wrong with a history file.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: expected {expected}")]
pub struct ParseError {
    line: usize,
    expected: String,
}

impl ParseError {
    /// The line at fault, from 1.
    pub fn line(&self) -> usize {
        self.line
    }
}

impl FromStr for History {
    type Err = ParseError;

    /// Parses the text of a history file.
    fn from_str(text: &str) -> Result<Self, ParseError> {
        let mut parser = Parser::default();
        let mut line = 1;
        for (number, content) in (1..).zip(text.lines()) {
            line = number;
            let code = content.split('#').next().unwrap_or_default();
            let words: Vec<&str> = code.split_whitespace().collect();
            parser.parse_line(line, &words).map_err(|expected| ParseError { line, expected })?;
        }
        if parser.history.statements.is_empty() {
            let expected = "a statement such as `p1 read x`, found none in the file".into();
            return Err(ParseError { line, expected });
        }
        Ok(parser.history)
    }
}

#[derive(Default)]
struct Parser {
    history: History,
    /// Both are keyed by the name in lower case.
    processes: FxHashMap<String, usize>,
    variables: FxHashMap<String, usize>,
    /// For each process, the line on which its unfinished transaction began.
    open: FxHashMap<usize, usize>,
}

impl Parser {
    /// An error is what was expected, and what was found.
    fn parse_line(&mut self, line: usize, words: &[&str]) -> Result<(), String> {
        let mut words = words.iter().copied();
        let Some(name) = words.next() else {
            return Ok(());
        };
        let keyword = words.next();
        if self.history.statements.is_empty()
            && name.eq_ignore_ascii_case("format")
            && let Some(Ok(format)) = keyword.map(str::parse::<u64>)
        {
            if format != FORMAT {
                return Err(format!("format {FORMAT}, found format {format}"));
            }
            return end_of_line(words.next());
        }
        let command = match keyword.map(str::to_ascii_lowercase).as_deref() {
            Some("begin") => Command::Begin,
            Some("read") => Command::Read(self.variable(words.next())?),
            Some("write") => Command::Write(self.variable(words.next())?),
            Some("commit") => Command::Commit,
            Some("abort") => Command::Abort,
            _ => {
                return Err(format!(
                    "`read`, `write`, `commit`, `abort` or `begin` after the process {}, found {}",
                    quote(Some(name)),
                    quote(keyword)
                ));
            }
        };
        let version = command.variable().and_then(|_| words.next()).map(version).transpose()?;
        end_of_line(words.next())?;

        check_name("a process", Some(name))?;
        let process = intern(&mut self.processes, &mut self.history.process_names, name);
        let began = *self.open.entry(process).or_insert(line);
        if command == Command::Begin && began != line {
            return Err(format!("`commit` or `abort` of the transaction begun on line {began}, found `begin`"));
        }
        if command.is_finishing() {
            self.open.remove(&process);
        }
        Ok(self.history.try_push(Statement { process, command, version, line })?)
    }

    /// `x` and `X` could be one variable or two, so a file may not have both.
    fn variable(&mut self, word: Option<&str>) -> Result<usize, String> {
        let name = check_name("a variable", word)?;
        let variable = intern(&mut self.variables, &mut self.history.variable_names, name);
        match &self.history.variable_names[variable] {
            known if known == name => Ok(variable),
            known => Err(format!(
                "{} as before, or a name that differs by more than case, found {}",
                quote(Some(known)),
                quote(word)
            )),
        }
    }
}

/// Stray punctuation or an invisible character would silently make a second name of one.
fn check_name<'a>(kind: &str, word: Option<&'a str>) -> Result<&'a str, String> {
    let allowed = |c: char| c.is_alphanumeric() || "_-.[]".contains(c);
    word.filter(|name| name.chars().all(allowed) && !name.ends_with('.'))
        .ok_or_else(|| format!("the name of {kind} (letters, digits and `_-.[]`), found {}", quote(word)))
}

fn intern(numbers: &mut FxHashMap<String, usize>, names: &mut Vec<String>, name: &str) -> usize {
    *numbers.entry(name.to_lowercase()).or_insert_with(|| {
        names.push(name.to_owned());
        names.len() - 1
    })
}

fn version(word: &str) -> Result<u64, String> {
    word.parse().map_err(|_| format!("a version number or the end of the line, found {}", quote(Some(word))))
}

fn end_of_line(word: Option<&str>) -> Result<(), String> {
    match word {
        None => Ok(()),
        Some(_) => Err(format!("the end of the line, found {}", quote(word))),
    }
}

fn quote(word: Option<&str>) -> String {
    let Some(word) = word else {
        return "the end of the line".into();
    };
    let shown: String = word.chars().take(QUOTED_CHARS).collect();
    let rest = if shown.len() < word.len() { "…" } else { "" };
    format!("`{}{rest}`", shown.escape_debug())
}

impl History {
    /// A statement of this history, as a file has it.
    pub fn describe(&self, statement: &Statement) -> String {
        let process = self.process_name(statement.process);
        let text = match statement.command {
            Command::Begin => format!("{process} begin"),
            Command::Read(variable) => format!("{process} read {}", self.variable_name(variable)),
            Command::Write(variable) => format!("{process} write {}", self.variable_name(variable)),
            Command::Commit => format!("{process} commit"),
            Command::Abort => format!("{process} abort"),
        };
        match statement.version {
            Some(version) => format!("{text} {version}"),
            None => text,
        }
    }
}

impl fmt::Display for History {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "format {FORMAT}")?;
        self.statements.iter().try_for_each(|statement| writeln!(f, "{}", self.describe(statement)))
    }
}
