//! A program written against the release must keep working.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::path::Path;

use anyhow::{Result, ensure};
use public_api::PublicItem;
use serde_json::Value;

use crate::python::Built;
use crate::shell::{command, output, root, source_files, write};

const RELEASE: &str = "b38d7ee";
const NEW_ITEMS: &str = "results/new-items.txt";
const CRATES: [&str; 9] =
    ["gp", "sets", "formula", "core", "problems", "baselines", "bench", "report", "study"];
/// Of these, only the items that `bilbo-core` re-exports are promised.
const INTERNAL: [&str; 2] = ["space", "model"];

#[derive(Default)]
struct Interface {
    /// Every public signature and impl.
    items: BTreeSet<String>,
    /// What a user must write out in full: the variants, fields or required methods of each type.
    closed: BTreeMap<String, BTreeSet<String>>,
}

/// `line` with each path cut to its last name, since items move between private modules.
fn without_paths(line: &str) -> String {
    let mut short = String::new();
    for piece in line.split_inclusive("::") {
        let stem = piece.strip_suffix("::").unwrap_or("");
        let word = &stem[stem.trim_end_matches(|c: char| c.is_alphanumeric() || c == '_').len()..];
        let is_module = word.starts_with(|c: char| c.is_lowercase());
        short += if is_module { &stem[..stem.len() - word.len()] } else { piece };
    }
    short
}

/// The members of `item` that cannot grow without breaking its users, if it has such a list.
fn closed_members(item: &Value, index: &Value) -> Option<BTreeSet<String>> {
    let (inner, is_open) = (&item["inner"], item["attrs"].to_string().contains("non_exhaustive"));
    let fields = |own: &Value| {
        (own["has_stripped_fields"] == false).then(|| own["fields"].as_array().cloned())?
    };
    let ids = match inner["trait"]["items"].as_array() {
        Some(methods) => methods.clone(),
        None if is_open => return None,
        None => (inner["enum"]["variants"].as_array().cloned())
            .or_else(|| fields(&inner["struct"]["kind"]["plain"]))
            .or_else(|| fields(&inner["variant"]["kind"]["struct"]))?,
    };
    let members = ids.iter().map(|id| &index[id.to_string()]);
    let required = members.filter(|member| member["inner"]["function"]["has_body"] != true);
    Some(required.map(|member| member["name"].to_string()).collect())
}

/// The names that a crate re-exports from the [`INTERNAL`] ones.
fn re_exports(index: &Value) -> BTreeSet<String> {
    let uses = index.as_object().into_iter().flat_map(|all| all.values());
    let internal = uses.filter_map(|item| {
        let (from, name) = item["inner"]["use"]["source"].as_str()?.split_once("::")?;
        INTERNAL.contains(&from.strip_prefix("bilbo_")?).then(|| name.to_owned())
    });
    internal.collect()
}

/// The name of the type, trait or constant that `item` is, or belongs to.
fn owner(item: &PublicItem, index: &Value, parents: &HashMap<u32, u32>) -> String {
    let is_module = |id: &u32| index[id.to_string()]["inner"]["module"].is_object();
    let line = std::iter::successors(Some(item.id().0), |id| parents.get(id).copied());
    let outermost = line.take_while(|id| !is_module(id)).last().unwrap_or(item.id().0);
    index[outermost.to_string()]["name"].as_str().unwrap_or_default().to_owned()
}

impl Interface {
    fn of(checkout: &Path) -> Result<Self> {
        let (target, mut interface) = (root().join("target/api"), Self::default());
        let exists = |name: &&str| checkout.join(format!("crates/bilbo-{name}")).is_dir();
        let crates = Vec::from_iter(CRATES.into_iter().chain(INTERNAL).filter(exists));
        let mut cargo = command(
            "cargo",
            &["doc", "--quiet", "--lib", "--no-deps", "--features", "bilbo-study/report"],
        );
        cargo.args(crates.iter().map(|name| format!("--package=bilbo-{name}")));
        let flags = "-Z unstable-options --output-format json";
        output(
            cargo
                .current_dir(checkout)
                .env("RUSTC_BOOTSTRAP", "1")
                .env("RUSTDOCFLAGS", flags)
                .env("CARGO_TARGET_DIR", &target),
        )?;
        let mut promised = BTreeSet::new();
        for name in crates {
            let path = target.join(format!("doc/bilbo_{name}.json"));
            let api =
                public_api::Builder::from_rustdoc_json(&path).omit_blanket_impls(true).build()?;
            let index = serde_json::from_slice::<Value>(&std::fs::read(&path)?)?["index"].take();
            promised.extend(re_exports(&index).into_iter().filter(|_| name == "core"));
            let is_internal = INTERNAL.contains(&name);
            let name = if is_internal { "core" } else { name };
            let parents =
                api.items().filter_map(|own| Some((own.id().0, own.parent_id()?.0))).collect();
            let items = api
                .items()
                .filter(|item| !is_internal || promised.contains(&owner(item, &index, &parents)));
            let lines = items.map(|item| format!("{name}: {}", without_paths(&item.to_string())));
            // `Freeze` is unstable, so no program can depend on it.
            interface.items.extend(
                lines.filter(|line| !line.contains("Freeze for") && !line.contains("impl !")),
            );
            for item in index.as_object().into_iter().flat_map(|all| all.values()) {
                let members = closed_members(item, &index).filter(|_| item["crate_id"] == 0);
                interface
                    .closed
                    .extend(members.map(|own| (format!("{name}: {}", item["name"]), own)));
            }
            std::fs::remove_file(path)?;
        }
        Ok(interface)
    }

    fn breaks_in(&self, now: &Self) -> Vec<String> {
        let gone = self.items.difference(&now.items).map(|item| format!("gone or changed: {item}"));
        let grown =
            self.closed.iter().filter(|(name, members)| now.closed.get(*name) != Some(members));
        gone.chain(grown.map(|(name, _)| format!("has other members: {name}"))).collect()
    }
}

pub fn api_check() -> Result<()> {
    // Each tree is copied just before it is built, since cargo tells them apart only by their times.
    let [released, current] = [tempfile::tempdir()?, tempfile::tempdir()?];
    output(
        command("git", &["clone", "--quiet", "--no-checkout"]).args([&root(), released.path()]),
    )?;
    output(command("git", &["checkout", "--quiet", RELEASE]).current_dir(&released))?;
    let before = Interface::of(released.path())?;
    for file in source_files(".")? {
        std::fs::create_dir_all(current.path().join(&file).with_file_name(""))?;
        std::fs::write(current.path().join(&file), std::fs::read(&file)?)?;
    }
    let now = Interface::of(current.path())?;
    let breaks = before.breaks_in(&now);
    ensure!(breaks.is_empty(), "the released Rust interface is broken:\n{}", breaks.join("\n"));
    let new = Vec::from_iter(now.items.difference(&before.items).map(|item| format!("{item}\n")));
    write(Path::new(NEW_ITEMS), &new.concat())?;
    let (kept, added) = (before.items.len(), new.len());
    println!(
        "ok: all {kept} released Rust items are there, and {NEW_ITEMS} lists {added} new ones"
    );
    Built::new()?.test(released.path())
}

#[test]
fn a_lost_item_and_a_new_variant_are_breaks_and_a_moved_item_is_not() {
    let interface = |line: &str, variants: &[u32]| {
        let index = serde_json::json!({"1": {"name": "A"}, "2": {"name": "B"}});
        let item = serde_json::json!({"inner": {"enum": {"variants": variants}}});
        let closed = [("E".into(), closed_members(&item, &index).unwrap())].into();
        Interface { items: [without_paths(line)].into(), closed }
    };
    let before = interface("pub fn a::b::T::f() -> a::c::U", &[1]);
    assert!(before.breaks_in(&interface("pub fn a::T::f() -> a::d::e::U", &[1])).is_empty());
    assert_eq!(before.breaks_in(&interface("pub fn a::b::T::f() -> a::c::V", &[1, 2])).len(), 2);
}
