//! The `akdb:AuthenticationRequest` of chapter 9, in versions 1 and 2.

use crate::profile::authn_context;
use crate::profile::request::{Extension, ExtensionError, RequestedClaim, UpstreamRequest};
use crate::settings::check_address;
use crate::xml::ns::{AKDB, AKDB_UI, NONE};
use crate::xml::{Element, Writer, XmlError};

/// The BundID's name for signing in by password.
pub(super) const PASSWORD: &str = "Benutzername";
pub(super) const METHODS: [&str; 7] = ["Authega", PASSWORD, "eID", "eIDAS", "Diia", "Elster", "FINK"];
const HARMLESS_TAGS: [&str; 13] =
    ["a", "b", "br", "em", "h1", "h2", "h3", "i", "li", "ol", "p", "strong", "ul"];

/// `is_strict` makes version 2 mandatory, as an operator of the BundID can. An error has a code of §9.6.
pub(super) fn read(extensions: Option<Element<'_>>, is_strict: bool) -> Result<Extension, XmlError> {
    let element = extensions.map(|all| all.optional(AKDB, "AuthenticationRequest")).transpose()?.flatten();
    let Some(element) = element else {
        let error = is_strict.then_some(ExtensionError::Code("akdb-extension-missing"));
        return Ok(Extension { error, ..Extension::default() });
    };
    let is_current = match element.required_attribute("Version")? {
        version @ ("1" | "2") => version == "2",
        _ => return Err(XmlError::Value { name: "Version".into(), expected: "1 or 2" }),
    };
    let listed = element.optional(AKDB, "RequestedAttributes")?;
    let claims = listed.into_iter().flat_map(|list| list.all(AKDB, "RequestedAttribute")).map(|claim| {
        let name = claim.attribute("Name").unwrap_or_default().into();
        Ok(RequestedClaim { name, required: claim.flag(NONE, "RequiredAttribute")? })
    });
    let mut extension = Extension {
        wants_status_detail: element.flag(NONE, "EnableStatusDetail")?,
        methods: read_methods(element)?,
        claims: claims.collect::<Result<_, _>>()?,
        ..Extension::default()
    };
    let unusable = match extension.claims.as_slice() {
        [] if is_current || listed.is_some() => Some("requested-attributes-empty"),
        claims => claims.iter().any(|it| it.name.is_empty()).then_some("requested-attributes-missing-name"),
    };
    if unusable.is_some() && !is_strict {
        // §9.2.2.
        return Ok(Extension::default());
    }
    let has_clean_purpose = read_display(element, &mut extension)?;
    let errors = [
        (is_strict && !is_current).then_some("akdb-extension-v1-deprecated"),
        unusable,
        extension.methods.as_ref().is_some_and(Vec::is_empty).then_some("empty-authentication-methods"),
        names_certificate(element).then_some("missing-berca"),
        (!has_clean_purpose).then_some("purpose-does-not-support-restricted-html"),
        (is_strict && extension.display_name.is_none()).then_some("organization-display-name-missing"),
    ];
    Ok(Extension { error: errors.into_iter().flatten().next().map(ExtensionError::Code), ..extension })
}

/// Says whether the purpose keeps to the allowed HTML.
fn read_display(element: Element<'_>, extension: &mut Extension) -> Result<bool, XmlError> {
    let display = element.optional(AKDB, "DisplayInformation")?;
    let Some(display) = display.map(|it| it.optional(AKDB_UI, "Version")).transpose()?.flatten() else {
        return Ok(true);
    };
    let text = |name| {
        Ok::<_, XmlError>(display.optional_text(AKDB_UI, name)?.filter(|it| !it.is_empty()).map(String::from))
    };
    extension.display_name = text("OrganizationDisplayName")?;
    extension.language = text("Lang")?;
    extension.back_url = text("BackURL")?.filter(|url| check_address(url).is_ok());
    let Some(purpose) = text("Purpose")? else { return Ok(true) };
    extension.purpose = without_markup(&purpose);
    Ok(extension.purpose.is_some())
}

/// Always in version 2.
pub(super) fn write(w: &mut Writer, request: &UpstreamRequest<'_>) {
    let root = w.tag(AKDB, "AuthenticationRequest").attr("EnableStatusDetail", "true");
    root.attr("Version", "2").children(|w| {
        if let Some(methods) = &request.context.methods {
            w.tag(AKDB, "AuthnMethods").children(|w| {
                for name in METHODS.into_iter().filter(|name| methods.iter().any(|method| method == name)) {
                    w.tag(AKDB, name).children(|w| w.tag(AKDB, "Enabled").text("true"));
                }
            });
        }
        w.tag(AKDB, "RequestedAttributes").children(|w| {
            for RequestedClaim { name, required } in request.claims {
                let attribute = w.tag(AKDB, "RequestedAttribute").attr("Name", name);
                attribute.attr("RequiredAttribute", &required.to_string()).empty();
            }
        });
        w.tag(AKDB, "DisplayInformation").children(|w| {
            w.tag(AKDB_UI, "Version").children(|w| {
                w.tag(AKDB_UI, "OrganizationDisplayName").text(request.display_name);
                w.tag(AKDB_UI, "Lang").text(request.language);
                request.online_service_id.iter().for_each(|id| w.tag(AKDB_UI, "OnlineServiceId").text(id));
            });
        });
    });
}

/// The text of a `Berca` includes that of any within it, so those are not read again.
fn names_certificate(element: Element<'_>) -> bool {
    match element.is(AKDB, "Berca") {
        true => !element.trimmed().is_empty(),
        false => element.children().any(names_certificate),
    }
}

fn read_methods(element: Element<'_>) -> Result<Option<Vec<String>>, XmlError> {
    let known = |name: &str| {
        let known = METHODS.into_iter().find(|known| known.eq_ignore_ascii_case(name))?;
        Some(if known == PASSWORD { authn_context::PASSWORD } else { known }.to_owned())
    };
    if let Some(list) = element.optional(AKDB, "AllowedMethods")? {
        return Ok(Some(
            list.all(AKDB, "AuthnMethod").filter_map(|method| known(&method.trimmed())).collect(),
        ));
    }
    let Some(list) = element.optional(AKDB, "AuthnMethods")? else { return Ok(None) };
    let mut enabled = Vec::new();
    for method in list.children().filter(|method| method.namespace() == AKDB.uri) {
        if method.optional_text(AKDB, "Enabled")?.is_none_or(|flag| flag == "true" || flag == "1") {
            enabled.extend(known(method.name()));
        }
    }
    Ok(Some(enabled))
}

/// `None` if the text has HTML that §9.5 forbids. Safety does not rest on this: pages escape the result.
fn without_markup(html: &str) -> Option<String> {
    let mut pieces = html.split('<');
    let mut text = pieces.next()?.to_owned();
    for piece in pieces {
        if !piece.starts_with(|c: char| c.is_ascii_alphabetic() || "/!?".contains(c)) {
            text.extend(["<", piece]);
            continue;
        }
        let (tag, rest) = piece.split_once('>')?;
        let mut words = tag.trim_matches('/').split_ascii_whitespace();
        let name = words.next()?.to_ascii_lowercase();
        let is_link = |word: &str| {
            name == "a" && ["href=\"https://", "href='https://"].iter().any(|start| word.starts_with(start))
        };
        if !HARMLESS_TAGS.contains(&name.as_str()) || !words.all(is_link) {
            return None;
        }
        let is_inline = ["a", "b", "em", "i", "strong"].contains(&name.as_str());
        text.extend([if is_inline { "" } else { " " }, rest]);
    }
    Some(text.split_whitespace().collect::<Vec<_>>().join(" "))
}

#[cfg(test)]
mod tests {
    use super::without_markup;

    #[test]
    fn a_purpose_loses_its_markup_or_is_refused() {
        let allowed = "<h1>Antrag</h1><p>1 < 2, <a href=\"https://a.example/\">mehr</a>.</p>";
        assert_eq!(without_markup(allowed).unwrap(), "Antrag 1 < 2, mehr.");
        for html in ["<script>x</script>", "<a href='http://a'>x</a>", "<p onclick='x'>", "<b", "<!-- -->"] {
            assert_eq!(without_markup(html), None, "{html}");
        }
    }
}
