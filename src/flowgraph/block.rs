//! One block of a flowgraph, with its type and its settings checked.

use std::sync::Arc;

use super::description::{Assignment, Description, Origin};
use super::watched::Watched;
use crate::error::refuse;
use crate::link::{BlockType, Link, Setup, block_seed};
use crate::runtime::{Edge, Edges, Node, Pace, Panel, Port};
use crate::settings::{Setting, Settings};
use crate::text::choose;
use crate::{Result, released};

/// The table of the first link, the type of the others, and the key by which a block names its own.
pub(super) const LINK: &str = "link";

/// The assignment by which `block` names its link, unless its type has a setting of that name.
pub(super) fn named_link<'a>(graph: &'a Description, block: &Planned) -> Option<&'a Assignment> {
    let is_free = block.kind.settings.iter().all(|setting| setting.key != LINK);
    graph.assignments.iter().rfind(|set| is_free && set.table == block.name && set.key == LINK)
}

#[derive(Clone)]
pub(super) struct Planned {
    pub name: String,
    pub kind: BlockType,
    pub origin: Origin,
    pub settings: Settings,
    /// Its place among the links.
    pub link: usize,
    /// Which of a radio's boards it is, and how many that has.
    pub board: (usize, usize),
}

impl Planned {
    pub fn missing(&self) -> Option<&'static Setting> {
        self.settings
            .entries()
            .find(|(setting, value)| setting.is_required && value.is_empty())
            .map(|(setting, _)| setting)
    }

    pub fn check_complete(&self) -> Result<()> {
        let (name, Some(Setting { key, help, .. })) = (&self.name, self.missing()) else { return Ok(()) };
        refuse!("{name}.{key} is not set ({help}): add --set {name}.{key}=...")
    }

    /// Adds what it declares to the wiring of its `link`.
    pub fn declare(&self, link: &mut Link) -> Result<()> {
        let (seed, at_block) = (block_seed(link.options.seed, &self.name), format!("block {:?}", self.name));
        if let Some(declare) = self.kind.declare {
            link.wiring.add(declare(&self.settings, seed, link).map_err(|error| error.at(&at_block))?);
        }
        released::settle(&self.kind, &self.settings, seed, link).map_err(|error| error.at(at_block))
    }

    /// The block's replicas, for a number of `workers`.
    pub fn replicas(&self, workers: usize) -> usize {
        if self.kind.is_replicated { workers } else { 1 }
    }

    /// Makes the block's stages for a number of `workers`, at place `index` among the ends of `edges`, and adds them to its link.
    pub fn build(
        &self,
        index: usize,
        edges: &[Arc<Edge>],
        workers: usize,
        watched: &mut Watched,
    ) -> Result<Vec<Arc<Node>>> {
        let stages = self.stages()?;
        let replicas = |kind: &BlockType| if kind.is_replicated { workers } else { 1 };
        let (mut inputs, mut nodes): (Vec<_>, _) =
            (edges.iter().filter(|edge| edge.to.0 == index).cloned().collect(), Vec::new());
        for (place, (name, kind)) in stages.iter().enumerate() {
            let outputs = match stages.get(place + 1) {
                Some((next, next_kind)) => {
                    let edge = Edge::new(format!("{name} -> {next}"), (index, "out"), (index, "in"), false);
                    vec![Arc::new(edge.with_lanes(replicas(kind).max(replicas(next_kind))))]
                }
                None => edges.iter().filter(|edge| edge.from.0 == index).cloned().collect(),
            };
            let ports = Edges { inputs: std::mem::replace(&mut inputs, outputs.clone()), outputs };
            let node = self.build_stage((name, kind), replicas(kind), ports, (index, edges), watched)?;
            watched.blocks.push((*kind, node.clone()));
            nodes.push(node);
        }
        Ok(nodes)
    }

    /// The name and the type of each stage. Most blocks are their own only stage.
    fn stages(&self) -> Result<Vec<(String, BlockType)>> {
        let Self { name, kind, .. } = self;
        let [first, later @ ..] = kind.stages else { return Ok(vec![(name.clone(), *kind)]) };
        let carried =
            |stage: &BlockType, name: &str| stage.ports.iter().find(|port| port.name == name).map(|port| port.type_id);
        let is_chain = kind
            .stages
            .array_windows()
            .all(|[one, next]| carried(one, "out").is_some_and(|sent| carried(next, "in") == Some(sent)));
        let last = later.last().unwrap_or(first);
        let has_ports = kind
            .ports
            .iter()
            .all(|port| carried(if port.is_input { first } else { last }, port.name) == Some(port.type_id));
        if !(is_chain && has_ports) || kind.is_replicated || first.is_replicated || last.is_replicated {
            refuse!(
                "the stages of the type {} must join its inputs to its outputs, and only the inner ones can be replicated",
                kind.name
            );
        }
        let first = (name.clone(), BlockType { ports: first.ports, build: first.build, ..*kind });
        let later = later
            .iter()
            .map(|stage| (format!("{name}.{}", stage.name), BlockType { name: kind.name, role: kind.role, ..*stage }));
        Ok([first].into_iter().chain(later).collect())
    }

    fn build_stage(
        &self,
        (name, kind): (&str, &BlockType),
        replicas: usize,
        own: Edges,
        (index, edges): (usize, &[Arc<Edge>]),
        Watched { link, stop, .. }: &Watched,
    ) -> Result<Arc<Node>> {
        let (settings, panel) = (&self.settings, Panel::default());
        let inputs: Vec<&Port> = kind.ports.iter().filter(|port| port.is_input).collect();
        if kind.is_replicated && !(matches!(inputs[..], [one] if !one.is_optional) && kind.pace == Pace::Graph) {
            refuse!(
                "the type {} cannot be replicated: that takes exactly one input, of data, and no pace of its own",
                kind.name
            );
        }
        let build = |replica: usize| {
            let (replica, type_name, ports) = (kind.is_replicated.then_some(replica), kind.name, kind.ports);
            (kind.build)(&Setup {
                index,
                replica,
                board: self.board,
                name,
                type_name,
                ports,
                settings,
                edges,
                own: &own,
                link,
                stop,
                panel: &panel,
            })
        };
        let replicas = (0..replicas).map(build).collect::<Result<_>>()?;
        Ok(Arc::new(Node::new(name, replicas, own, kind.pace, panel, stop.clone())))
    }
}

/// `None` if the table is a further link.
pub(super) fn plan_block(graph: &Description, name: &str, origin: &Origin) -> Result<Option<Planned>> {
    if name.is_empty() || name.len() > 64 || !name.chars().all(|c| c.is_ascii_alphanumeric() || "_-".contains(c)) {
        refuse!("{origin}: a block's name has 1 to 64 letters, digits, - or _, unlike {name:?}");
    }
    let Some(declared) = graph.assignments.iter().rfind(|set| set.table == name && set.key == "type") else {
        let near =
            [LINK, "feedback"].into_iter().find(|table| strsim::jaro_winkler(&name.to_lowercase(), table) > 0.85);
        refuse!(
            "{origin}: the block {name:?} has no type{}",
            near.map_or("; `gcmb list` names them".into(), |table| format!(": did you mean [{table}]?"))
        );
    };
    let names: Vec<&str> = graph.types.iter().map(|kind| kind.name).chain([LINK]).collect();
    let chosen = choose("block type", &declared.value, &names).map_err(|error| error.at(&declared.origin))?;
    let Some(&kind) = graph.types.get(chosen) else { return Ok(None) };
    let settings = Settings::defaults(kind.settings)?;
    let mut block = Planned { name: name.into(), kind, origin: origin.clone(), settings, link: 0, board: (0, 1) };
    let names_link = named_link(graph, &block).is_some();
    let own = || graph.assignments.iter().filter(|set| set.table == name);
    let former =
        own().filter(|set| set.key == "type").filter_map(|set| graph.types.get(choose("", &set.value, &names).ok()?));
    let former: Vec<&BlockType> = former.filter(|former| former.name != kind.name).collect();
    for set in own().filter(|set| set.key != "type" && !(names_link && set.key == LINK)) {
        // What a file said of the block's former type need not suit the one that has taken its place.
        let is_former = !set.origin.is_call
            && former.iter().any(|former| former.settings.iter().any(|setting| setting.key == set.key));
        match assign(&mut block.settings, &set.key, set) {
            Err(_) if is_former => tracing::info!("{name}.{} was for a {}, and is left out", set.key, former[0].name),
            assigned => assigned?,
        }
    }
    Ok(Some(block))
}

/// Gives `key` the value of an assignment, whose place any error names.
pub(super) fn assign(settings: &mut Settings, key: &str, set: &Assignment) -> Result<()> {
    let Assignment { table, key: written, value, origin } = set;
    let place = if origin.place.starts_with(&format!("{table}.{written}=")) {
        origin.to_string()
    } else {
        format!("{origin}: {table}.{written}")
    };
    settings.set(key, value, &origin.folder).map_err(|error| error.at(place))
}
