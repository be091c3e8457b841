//! One CEL expression of a mapping: checked when it is compiled, and metered when it runs.

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, LazyLock};

use anyhow::{anyhow, bail};
use cel::common::ast::{CallExpr, EntryExpr, Expr, operators};
use cel::parser::PrattParser;
use cel::{Context, Env, IdedExpr, Value};
use sts_core::domain::Visitor;
use toml::Spanned;

use super::budget::{Budget, meter};
use super::source::{Source, pasting_hint};

const MAX_BYTES: usize = 8192;
const MAX_DEPTH: u16 = 32;
const MAX_NESTED_LOOPS: usize = 2;
/// The interpreter's errors may quote whole values.
const MAX_ERROR_CHARS: usize = 200;
const VARIABLES: [&str; 7] =
    ["issuer", "subject", "qualifier", "actor", "authentication", "registration", "claims"];
/// Name, whether it is called on a value, and the number of further arguments.
const FUNCTIONS: [(&str, bool, usize); 7] = [
    ("size", false, 1),
    ("size", true, 0),
    ("int", false, 1),
    ("string", false, 1),
    ("contains", true, 1),
    ("startsWith", true, 1),
    ("endsWith", true, 1),
];
const KNOWN_CALLS: &str = "size(x), int(x), string(x), has(claims.name), s.contains(t), s.startsWith(t), \
    s.endsWith(t), and on lists exists, exists_one, all, filter and map, as in list.exists(x, x == \"a\")";

static LIBRARY: LazyLock<Arc<Env>> = LazyLock::new(|| Arc::new(Env::stdlib()));

pub struct Expression {
    /// Its key, file and line.
    label: String,
    tree: IdedExpr,
}

/// The variables and the budget of one run of a mapping.
pub struct Scope {
    context: Context<'static, 'static>,
    budget: Budget,
}

impl Scope {
    pub fn of(visitor: &Visitor) -> Result<Self, String> {
        let mut context = Context::with_env(LIBRARY.clone());
        context.add_variable_from_value("issuer", visitor.issuer());
        context.add_variable_from_value("subject", visitor.subject());
        context.add_variable_from_value("qualifier", visitor.qualifier());
        context.add_variable_from_value("actor", visitor.actor());
        context.add_variable_from_value("authentication", visitor.authentication().to_string());
        context.add_variable_from_value("registration", visitor.registration().to_string());
        context.add_variable_from_value(
            "claims",
            visitor.claims().clone().into_iter().collect::<HashMap<_, _>>(),
        );
        let budget = Budget::install(&mut context)?;
        Ok(Self { context, budget })
    }
}

impl Expression {
    pub fn compile(source: &Source, key: &str, value: &Spanned<toml::Value>) -> anyhow::Result<Self> {
        let Some(text) = value.get_ref().as_str() else {
            let hint =
                if value.get_ref().is_table() { ", and a name with dots in double quotes" } else { "" };
            bail!("{}: `{key}` needs an expression in single quotes{hint}", source.place(value.span().start));
        };
        let tree = parse(text)
            .and_then(|mut tree| {
                Checker { text, loop_variables: Vec::new() }.visit(&mut tree, 0).map(|()| tree)
            })
            .map_err(|Flaw { offset, message }| {
                anyhow!("{}: `{key}`: {message}", source.place_within(value, offset))
            })?;
        Ok(Self { label: format!("`{key}` ({})", source.line_of(value)), tree })
    }

    /// The error of `read`, like the others, continues a sentence that starts with the expression's name.
    pub fn evaluate<T>(
        &self,
        scope: &Scope,
        read: impl FnOnce(Value) -> Result<T, String>,
    ) -> Result<T, String> {
        let result = match catch_unwind(AssertUnwindSafe(|| scope.context.resolve(&self.tree))) {
            // Asked first, because `||` and `exists` can swallow the error.
            _ if scope.budget.is_spent() => Err("exceeds the mapping's cost limit".to_owned()),
            Ok(Ok(value)) => read(value),
            Ok(Err(error)) => Err(format!("fails: {:.MAX_ERROR_CHARS$}", error.to_string())),
            Err(_) => Err("fails inside the interpreter".to_owned()),
        };
        result.map_err(|why| format!("{} {why}", self.label))
    }
}

/// What is wrong with an expression, and at which of its bytes.
struct Flaw {
    offset: usize,
    message: String,
}

impl Flaw {
    fn of_whole(message: impl Into<String>) -> Self {
        Self { offset: 0, message: message.into() }
    }
}

fn parse(text: &str) -> Result<IdedExpr, Flaw> {
    if text.trim().is_empty() {
        return Err(Flaw::of_whole("the expression is empty"));
    }
    if text.len() > MAX_BYTES {
        return Err(Flaw::of_whole(format!("the expression is longer than {MAX_BYTES} bytes")));
    }
    // Unlike the default parser, this one does not recurse along a chain such as `a + b + c`.
    let parsed = catch_unwind(|| PrattParser::new().max_recursion_depth(MAX_DEPTH).parse(text)).ok();
    let errors = match parsed {
        Some(Ok(tree)) => return Ok(tree),
        Some(Err(errors)) => errors.errors,
        None => Vec::new(),
    };
    // The note that the parser gave up has no position, and so comes before the cause.
    let Some(error) = errors.iter().find(|error| error.pos.0 > 0).or(errors.first()) else {
        return Err(Flaw::of_whole("this is not CEL"));
    };
    let [line, column] = [error.pos.0, error.pos.1].map(|n| usize::try_from(n - 1).unwrap_or(0));
    let line_start: usize = text.split_inclusive('\n').take(line).map(str::len).sum();
    Err(Flaw {
        offset: (line_start + column).min(text.len()),
        message: format!("{}{}", error.msg, pasting_hint(text).unwrap_or_default()),
    })
}

/// Refuses unknown names and deep nesting, and meters the rest.
struct Checker<'a> {
    text: &'a str,
    loop_variables: Vec<String>,
}

impl Checker<'_> {
    fn visit(&mut self, node: &mut IdedExpr, depth: u16) -> Result<(), Flaw> {
        if depth > MAX_DEPTH {
            return Err(Flaw::of_whole(format!("the expression is nested more than {MAX_DEPTH} deep")));
        }
        let depth = depth + 1;
        let is_read = match &mut node.expr {
            Expr::Literal(_) => true,
            // A loop's accumulator, whose parts have been paid for.
            Expr::Ident(name) if name.starts_with('@') => false,
            Expr::Ident(name) if VARIABLES.contains(&name.as_str()) || self.loop_variables.contains(name) => {
                true
            }
            Expr::Ident(name) => {
                let known = VARIABLES.join(", ");
                let message =
                    format!("unknown variable `{name}`; use one of {known}, or put text in double quotes");
                return Err(self.flaw_at(name, message));
            }
            Expr::Select(select) if self.is_claims(&select.operand) => true,
            Expr::Select(select) => self.visit(&mut select.operand, depth).map(|()| false)?,
            Expr::Call(call) => self.visit_call(call, depth)?,
            Expr::List(list) => {
                list.elements.iter_mut().try_for_each(|element| self.visit(element, depth))?;
                list.elements.is_empty()
            }
            Expr::Map(map) => {
                for entry in &mut map.entries {
                    let EntryExpr::MapEntry(entry) = &mut entry.expr else { return Err(no_messages()) };
                    self.visit(&mut entry.key, depth)?;
                    self.visit(&mut entry.value, depth)?;
                }
                map.entries.is_empty()
            }
            Expr::Comprehension(each) => {
                self.visit(&mut each.iter_range, depth)?;
                if self.loop_variables.len() == MAX_NESTED_LOOPS {
                    let message = format!("loops are nested more than {MAX_NESTED_LOOPS} deep");
                    return Err(self.flaw_at(&each.iter_var, message));
                }
                // The other parts are the macro's own, and constant.
                self.loop_variables.push(each.iter_var.clone());
                self.visit(&mut each.loop_step, depth)?;
                self.loop_variables.pop();
                false
            }
            Expr::Struct(_) | Expr::Unspecified => return Err(no_messages()),
        };
        if is_read {
            meter(node);
        }
        Ok(())
    }

    /// True for a look-up in `claims`, which pays for what it finds rather than for all claims.
    fn visit_call(&mut self, call: &mut CallExpr, depth: u16) -> Result<bool, Flaw> {
        let name = call.func_name.as_str();
        let is_operator = name.starts_with(['@', '!', '-'])
            || name.starts_with('_') && name.contains(|c: char| c != '_' && c.is_ascii_punctuation());
        if !is_operator && !FUNCTIONS.contains(&(name, call.target.is_some(), call.args.len())) {
            return Err(self.flaw_at(
                name,
                format!("unknown function or wrong use of `{name}`; there are {KNOWN_CALLS}"),
            ));
        }
        match (name, call.args.as_mut_slice()) {
            (operators::INDEX, [map, key]) | (operators::IN, [key, map]) if self.is_claims(map) => {
                self.visit(key, depth).map(|()| true)
            }
            (_, args) => {
                let mut operands = call.target.as_deref_mut().into_iter().chain(args);
                operands.try_for_each(|operand| self.visit(operand, depth)).map(|()| false)
            }
        }
    }

    fn is_claims(&self, node: &IdedExpr) -> bool {
        matches!(&node.expr, Expr::Ident(name) if name == "claims" && !self.loop_variables.contains(name))
    }

    /// The tree has no positions, so this points at the first whole word `name` that opens no string.
    fn flaw_at(&self, name: &str, message: String) -> Flaw {
        let joins = |c: char| c.is_alphanumeric() || matches!(c, '_' | '"' | '\'');
        let stands_alone = |&offset: &usize| {
            !self.text.get(..offset).is_some_and(|before| before.ends_with(joins))
                && !self.text.get(offset + name.len()..).is_some_and(|after| after.starts_with(joins))
        };
        let offset = self.text.match_indices(name).map(|(offset, _)| offset).find(stands_alone);
        Flaw { offset: offset.unwrap_or(0), message }
    }
}

fn no_messages() -> Flaw {
    Flaw::of_whole("a mapping has no message types")
}
