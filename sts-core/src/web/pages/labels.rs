//! What the consent page calls attributes, and in which order it shows them.

use crate::profile::friendly_name;
use crate::web::http::Language;

/// The names that the profiles give an attribute, and its labels, in the order in which they are shown.
const LABELS: &[(&str, &str, &str)] = &[
    ("givenName GivenNames", "Vorname", "Given name"),
    ("surname FamilyNames", "Nachname", "Family name"),
    ("birthName BirthName", "Geburtsname", "Birth name"),
    ("personalTitle AcademicTitle", "Akademischer Titel", "Academic title"),
    ("gender Gender", "Geschlecht", "Gender"),
    ("Title", "Anrede", "Form of address"),
    ("birthdate DateOfBirth", "Geburtsdatum", "Date of birth"),
    ("placeOfBirth PlaceOfBirth", "Geburtsort", "Place of birth"),
    ("nationality Nationality", "Staatsangehörigkeit", "Nationality"),
    ("PlaceOfResidence", "Anschrift", "Address"),
    ("postalAddress", "Straße", "Street"),
    ("postalCode", "Postleitzahl", "Postcode"),
    ("localityName", "Wohnort", "Town"),
    ("country", "Land", "Country"),
    ("mail email EmailAddress", "E-Mail-Adresse", "E-mail address"),
    ("DeMail", "De-Mail-Adresse", "De-Mail address"),
    ("telephoneNumber Telephone", "Telefon", "Telephone"),
    ("Cellphone", "Mobiltelefon", "Mobile phone"),
    ("issuingState eIDAS-Issuing-Country", "Ausstellender Staat", "Issuing state"),
    ("communityId", "Gemeindeschlüssel", "Municipality code"),
    ("documentType DocumentType", "Art des Ausweises", "Kind of document"),
    ("LegalEntity LegalEntityType", "Organisation", "Organisation"),
    ("role Role", "Rolle", "Role"),
    ("Groups", "Gruppen", "Groups"),
    ("PrincipalType", "Art des Kontos", "Kind of account"),
    ("Username", "Benutzername", "User name"),
    ("bPK bPK2 pseudonym Pseudonym", "Ihre Kennung bei diesem Dienst", "Your identifier at this service"),
    ("legacyPostkorbHandle", "Kennung Ihres Postfachs", "Identifier of your mailbox"),
    ("EID-CITIZEN-QAA-LEVEL AssuranceLevel", "Vertrauensniveau", "Level of assurance"),
    ("AssertionProvedBy", "Art der Anmeldung", "Way of signing in"),
    ("mfa", "Zweiter Faktor", "Second factor"),
];

impl Language {
    pub fn label(self, attribute: &str) -> &str {
        let label = LABELS.get(rank(attribute)).map(|row| if self == Self::German { row.1 } else { row.2 });
        label.or(friendly_name(attribute)).unwrap_or(attribute)
    }
}

/// Where an attribute stands on the consent page.
pub(super) fn rank(attribute: &str) -> usize {
    let name = friendly_name(attribute).unwrap_or(attribute);
    LABELS.iter().position(|row| row.0.split(' ').any(|known| known == name)).unwrap_or(LABELS.len())
}
