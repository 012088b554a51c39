//! Renders a folder of results and recordings: `index.html`, flamegraphs and `trace.json`.

mod advice;
#[doc(hidden)]
pub mod changes;
mod comparison;
mod difference;
mod findings;
mod flamegraph;
mod gains;
mod html;
mod oscillation;
mod output;
mod page;
mod section;
mod spreadsheet;
mod tables;
mod timeline;
mod units;
mod verdict;

use std::fmt::Display;
use std::fs;
use std::path::{Component, Path, PathBuf};

use crate::display::printable;
use crate::profile::Profile;
use crate::recording;
use crate::results::{self, Results};
use comparison::Labels;
#[doc(hidden)]
pub use gains::{Gain, Gains};
use output::Output;
use section::Section;

/// What [`render`] wrote and found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Rendered {
    /// The page.
    pub index: PathBuf,
    /// What a reader must know before trusting the page, a line each.
    pub warnings: Vec<String>,
    /// The page's findings, a line each.
    pub findings: Vec<String>,
}

/// Why a folder could not be rendered. It displays as one line that names the file and the cause.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct RenderError(String);

impl RenderError {
    fn at(path: &Path, cause: impl Display) -> Self {
        Self(format!("{}: {}", printable(&path.to_string_lossy()), printable(&cause.to_string())))
    }
}

/// Creates the folder `dir`, and fails if [`write()`] could not write its page and results there.
///
/// Call it before measuring anything.
#[doc(hidden)]
pub fn prepare(dir: &Path) -> Result<(), RenderError> {
    if dir.exists() && !dir.is_dir() {
        return Err(RenderError::at(dir, "not a folder"));
    }
    fs::create_dir_all(dir).map_err(|error| RenderError::at(dir, error))?;
    Results::check_replaceable(dir).map_err(|error| RenderError::at(dir, error))?;
    let output = Output::new(dir);
    output.check(page::FILE_NAME)?;
    output.check(spreadsheet::FILE_NAME)?;
    output.check_writable()
}

/// Saves `results` in the folder `dir`, and renders them with the recordings that they name.
#[doc(hidden)]
pub fn write(dir: &Path, results: &Results) -> Result<Rendered, RenderError> {
    fs::create_dir_all(dir).and_then(|()| results.save(dir)).map_err(|error| RenderError::at(dir, error))?;
    publish(dir, render_results(results, dir)?)
}

/// Writes HTML, SVG or Markdown as the file `name`, marked as txsched's. A file without the mark is not replaced.
#[doc(hidden)]
pub fn write_markup(dir: &Path, name: &str, markup: &str) -> Result<(), RenderError> {
    Output::new(dir).write(name, format!("{}\n{markup}", output::MARK).as_bytes())
}

/// Renders the folder `dir`, which holds `results.json` and the folders that it names, or one recording.
///
/// It replaces what an earlier rendering wrote, and no other file.
pub fn render(dir: &Path) -> Result<Rendered, RenderError> {
    render_with(dir, &|_| None)
}

/// As [`render`], and ranks the variables of a lone recording by the `gains` of its folder.
#[doc(hidden)]
pub fn render_with(dir: &Path, gains: &dyn Fn(&Path) -> Option<Gains>) -> Result<Rendered, RenderError> {
    dir.read_dir().map_err(|error| match dir.is_file() {
        true => RenderError::at(dir, "not a folder; name the folder that holds this file"),
        false => RenderError::at(dir, error),
    })?;
    let output = Output::new(dir);
    output.check(page::FILE_NAME)?;
    let written = |name| dir.join(name).metadata().ok().map(|file| file.modified().ok());
    let page = match (written(recording::FILE_NAME), written(results::FILE_NAME)) {
        (None, None) => {
            let missing = format!("holds neither {} nor {}", recording::FILE_NAME, results::FILE_NAME);
            return Err(RenderError::at(dir, missing));
        }
        // A program may keep results of its own beside its recording.
        (Some(recorded), saved) if saved < Some(recorded) || Results::load(dir).is_err() => {
            let mut section = Section::render(&load(dir)?, &output, None, page::room(1))?;
            let mut body = html::Html::default();
            section.findings.extend(gains(dir).and_then(|gains| gains.render(&mut body)));
            body.raw(&section.body.unwrap_or_default().0);
            page::of_recording(&Section { body: Some(body), ..section })
        }
        _ => {
            let results = Results::load(dir).map_err(|error| RenderError::at(&dir.join(results::FILE_NAME), error))?;
            render_results(&results, dir)?
        }
    };
    publish(dir, page)
}

fn publish(dir: &Path, page: page::Page) -> Result<Rendered, RenderError> {
    Output::new(dir).write(page::FILE_NAME, page.html.as_bytes())?;
    Ok(Rendered { index: dir.join(page::FILE_NAME), warnings: page.warnings, findings: page.findings })
}

fn render_results(results: &Results, dir: &Path) -> Result<page::Page, RenderError> {
    let output = Output::new(dir);
    let csv = spreadsheet::of_runs(&results.runs).map_err(|error| output.error(spreadsheet::FILE_NAME, error))?;
    output.write(spreadsheet::FILE_NAME, &csv)?;
    let labels = Labels::new(&results.runs);
    let profiled: Vec<_> = results.runs.iter().filter_map(|run| Some((run, run.profile.as_deref()?))).collect();
    let room = page::room(profiled.len());
    let (mut sections, mut warnings) = (Vec::new(), Vec::new());
    for (run, name) in profiled {
        if !matches!(Path::new(name).components().collect::<Vec<_>>()[..], [Component::Normal(_)]) {
            let cause = format!("the profile {name:?} is not the name of a folder beside it");
            return Err(RenderError::at(&dir.join(results::FILE_NAME), cause));
        }
        let folder = dir.join(name);
        if !folder.join(recording::FILE_NAME).exists() {
            warnings.push(format!("The recording of {} is missing from {}.", labels.of(run), printable(name)));
            continue;
        }
        sections.push(Section::render(&load(&folder)?, &Output::new(&folder), Some((run, labels.of(run))), room)?);
    }
    let difference = difference::render(&sections, &output)?;
    Ok(page::of_results(results, &labels, &sections, &difference, warnings))
}

fn load(dir: &Path) -> Result<Profile, RenderError> {
    Profile::load(dir).map_err(|error| RenderError::at(&dir.join(recording::FILE_NAME), error))
}
