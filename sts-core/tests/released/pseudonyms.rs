//! The names under which services know their users, often for years.
//!
//! Each is HMAC-SHA-256 under the lasting secret, over a sector and a subject whose texts are joined by NUL.
//! The expected values were computed from that rule with Python's `hmac`, not taken from the product.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use crate::support::browser::Page;
use crate::support::partner::{Guest, OSI_TRANSIENT, PERSISTENT, name_policy};
use crate::support::world::{BPK, BPK2, BUNDID, ISSUER, MAILBOX, OSI, SHOP, UPSTREAM, World};

pub struct Names {
    /// The sector is `service` and the entityID.
    pub persistent: &'static str,
    /// The sector is `OSI`. A UUID of version 4 is made of the first 16 bytes.
    pub osi: &'static str,
    /// The claim `Pseudonym`, made like a persistent name.
    osi_transient: &'static str,
    /// The sector is `bPK2` and the entityID's host.
    pub bpk2: &'static str,
    /// The sector is `mailbox` and the entityID's host. A UUID too.
    mailbox: &'static str,
}

pub const ERIKA: Names = Names {
    persistent: "7jaQfNwNR5JltEyQFEzKiipjcQ2P9ZD4w4gxUr3APf8",
    osi: "e736e616-57cc-4121-8db7-858e9ba3df2b",
    osi_transient: "-iVm26RkyPBo1bNS-a-xlqOXW6ZYYIMJ5NDkQt8Eh1s",
    bpk2: "hCsESCGPmh79MOlOLJuhMp7fIZeeHVDHuwsS5aI4lgA",
    mailbox: "2fa17199-6fc9-43d9-b859-a53970e98e2d",
};
pub const GUEST: Names = Names {
    persistent: "w2lpDjFEhF4g6wT9uCt3ApZCUtj45AjbU3DgSMeOFtU",
    osi: "61a50cf4-7bb6-4356-8d2b-b535b0a77638",
    osi_transient: "DGVi2GEYH8OxNBuOaHTl-ig4ISLOnZBmzEIMCQYYxSY",
    bpk2: "byAdQvcW3ZmKx7sekRQiQViU61YUL5c6cN245M-xG9s",
    mailbox: "1bf92b37-ea83-4230-93d6-56796f433ddb",
};
const QUALIFIED: Names = Names {
    persistent: "DMcNAIeDagl_14jrZim24i2V4SmsF4hfgH59EMYI1IY",
    osi: "fc64274c-ff55-4d77-8b1a-9bf6141a38c5",
    osi_transient: "WVfZ5CqBPILNosZoUic7AKFfcUZeqwGizdhrKKyGXGA",
    bpk2: "EvfdqZ_UcEev_Z4GTgcqyWX7MWnHL2wJC4EQ26Z3Fu8",
    mailbox: "09376487-b6f4-446a-b936-6ba283aa3b0a",
};
const CITIZEN: Names = Names {
    persistent: "o1SdnwqAKKNOVHZDWy9Lb1owMCwJuhqdr3sgTwHsjbs",
    osi: "9d89aceb-7544-46fa-b444-9769d410eeac",
    osi_transient: "2YOpdFYEXUroICLkESvZJfM5vcLHs1QJAf2g8s1-1ZY",
    bpk2: "9GUPMKVIsNBdZm3dfYi4QS4qm-QG0wJNK8RBAy-wb-k",
    mailbox: "49a31b83-9ddb-456f-9d6d-b6793d6af4c5",
};
const REQUESTOR: Names = Names {
    persistent: "tTiAIdCFVy0X4yKmK2xh30B5NtpRIj69-OumwYPzMz0",
    osi: "c09c1a44-346b-4ae5-abcd-b6e44394fe8e",
    osi_transient: "JYYNXIpB2DoYr-occYIDajwzAXG7yyWkLD6NtEnoqQQ",
    bpk2: "DqHmBOMTalMEGaQFV6_U1Dp7r9DvSfoPdm40SaY7_-U",
    mailbox: "f5b1a3ae-a39a-4cb0-b567-8858c6aaccd5",
};

fn check(expected: &Names, sign_in: impl Fn(&World, &Page) -> Page) {
    let assertion = |service, content: &str| {
        let world = World::new();
        world.granted(sign_in(&world, &world.start(service, content)))
    };
    let shop = assertion(SHOP, &name_policy(PERSISTENT));
    assert_eq!(shop.text("NameID"), expected.persistent);
    // Services look their users up by all three.
    assert_eq!(shop.attribute("NameID", "Format"), PERSISTENT);
    assert_eq!(shop.attribute("NameID", "NameQualifier"), ISSUER);
    assert_eq!(assertion(OSI, "").text("NameID"), expected.osi);
    assert_eq!(assertion(OSI, OSI_TRANSIENT).claim("Pseudonym"), [expected.osi_transient]);
    let bundid = assertion(BUNDID, "");
    assert_eq!(bundid.claim(BPK2), [expected.bpk2]);
    assert_eq!(bundid.claim(MAILBOX), [expected.mailbox]);
    let bpk = format!("V1::sts.example@antrag.example::{}::2030-01-01T01:00:00", expected.bpk2);
    assert_eq!(bundid.claim(BPK), [STANDARD.encode(bpk)]);
}

/// The subject is `local` and the id.
#[test]
fn a_local_identity_keeps_its_names() {
    check(&ERIKA, |world, page| world.with_password(&page.field("flow"), "erika"));
}

#[test]
fn a_local_identity_keeps_its_names_with_another_credential_and_generation() {
    check(&ERIKA, |world, page| {
        *world.people.generation.lock().unwrap() = "g2";
        world.with_certificate(&page.field("flow"), "erika")
    });
}

#[test]
fn a_linked_visitor_keeps_the_names_of_the_identity() {
    check(&ERIKA, |world, page| world.as_guest(page, Guest::Named("linked")));
}

/// The subject is `account`, the peer, the qualifier or nothing, and the name there.
#[test]
fn a_visitor_keeps_their_names() {
    check(&GUEST, |world, page| world.as_guest(page, Guest::Named("guest")));
}

#[test]
fn a_visitor_whom_the_peer_itself_qualifies_keeps_the_same_names() {
    check(&GUEST, |world, page| world.as_guest(page, Guest::Qualified("guest", UPSTREAM)));
}

#[test]
fn a_visitor_with_another_qualifier_keeps_their_names() {
    check(&QUALIFIED, |world, page| world.as_guest(page, Guest::Qualified("guest", "urn:example:home")));
}

/// The BundID's NameID is transient, and its bPK2 stands in for it.
#[test]
fn a_visitor_from_the_bundid_keeps_their_names() {
    check(&CITIZEN, |world, page| world.as_guest(page, Guest::Citizen("upstream-bpk2")));
}

/// The certificate's issuer is the qualifier, and its subject the name.
#[test]
fn a_requestor_keeps_their_names() {
    check(&REQUESTOR, |world, page| world.with_certificate(&page.field("flow"), "requestor"));
}
