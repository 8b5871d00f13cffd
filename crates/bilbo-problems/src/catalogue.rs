//! Problems by name.

use crate::Error;
use crate::definition::{Definition, Resolution};
use crate::formulas::{chemical, drawn::GpDraw, energy, library::library, paper, small, smd};

type Entry = (&'static str, &'static str, fn() -> Definition);

const FIXED: [Entry; 13] = [
    ("branin-goldstein", "Two multimodal objectives (paper)", paper::branin_goldstein),
    ("smd2", "Levels in conflict (paper's adaptation)", paper::smd2),
    ("smd6", "25 tied responses to every x (paper's adaptation)", paper::smd6),
    ("smd12", "Active constraints, one admissible pair (paper's adaptation)", paper::smd12),
    ("energy", "A market bid and its dispatch, with a penalty cliff", || energy::market(false)),
    ("energy-constrained", "The same market, with the cliff as a constraint", || {
        energy::market(true)
    }),
    ("chemical", "A reactor feeding a distillation column", chemical::plant),
    ("linear", "A linear program with its optimum at a vertex", small::linear),
    ("multimodal", "A follower with several local optima", small::multimodal),
    ("jump", "A response that jumps just past the optimum", small::jump),
    ("min-max", "A follower who minimises the leader's objective", small::min_max),
    ("penalty", "Outputs of -1000 over a quarter of the space", small::penalty),
    ("ridge", "A follower with a narrow, curved ridge", small::ridge),
];

/// Each built-in problem's name and a line about it, apart from those of the [`library`].
///
/// Two families take more. `smdK-original-NxM` has N leader's and M follower's variables, and
/// `gp-U-L-SEED` is a [`GpDraw`] with U upper and L lower constraints.
pub fn catalogue() -> Vec<(String, &'static str)> {
    let fixed = FIXED.iter().map(|(name, about, _)| (name.to_string(), *about));
    let suite = (1..=12).map(|number| {
        (format!("smd{number}-original"), "The SMD suite; add -5x5 for another size")
    });
    fixed
        .chain(suite)
        .chain([("gp-1-1-0".into(), "A GP draw: gp-UPPER-LOWER-SEED counts its constraints")])
        .collect()
}

pub(crate) fn find(name: &str, resolution: Resolution) -> Result<Definition, Error> {
    if let Some((.., make)) = FIXED.iter().find(|entry| entry.0 == name) {
        return Ok(make());
    }
    if let Some(statement) = library().iter().find(|statement| statement.name == name) {
        return Ok(statement.definition());
    }
    let unknown = || Error::Unknown(name.to_owned());
    let number = |text: &str| text.parse::<usize>().map_err(|_| unknown());
    match name.split('-').collect::<Vec<_>>()[..] {
        [family, "original", ref size @ ..] if size.len() <= 1 => {
            let (n, m) = size.first().unwrap_or(&"2x3").split_once('x').ok_or_else(unknown)?;
            let which = number(family.strip_prefix("smd").ok_or_else(unknown)?)?;
            smd::original(which, number(n)?, number(m)?)
        }
        ["gp", upper, lower, seed] => {
            let mut draw = GpDraw::new(number(seed)? as u64);
            draw.constraints = (number(upper)?, number(lower)?);
            match resolution {
                Resolution::Default => {}
                Resolution::Points(points) => draw.points = points,
                Resolution::Continuous => {
                    return Err(Error::Size("a GP draw exists only on a grid".into()));
                }
            }
            draw.definition()
        }
        _ => Err(unknown()),
    }
}
