//! The settings as `sts-core`'s builders take them, as far as they need no file and no key.

use anyhow::Context;
use sts_core::SamlVersion;
use sts_core::domain::{Delegate, OnlineService, Peer, RelyingParty, Upstream};
use sts_core::precheck::Outline;
use sts_core::tbauth::TbAuth;

use crate::config::{self, Config, Wresult};

impl Config {
    pub fn tbauth_without_cards(&self) -> anyhow::Result<Option<TbAuth>> {
        let Some(section) = &self.tbauth else { return Ok(None) };
        let mut profile = TbAuth::new();
        for service in self.passive_clients() {
            for url in &service.reply_urls {
                let realm = service.id.get_ref().as_str();
                profile = profile.reply_url(realm, url.get_ref().trim()).with_context(|| self.place(url))?;
            }
        }
        for audience in section.audiences.iter().flat_map(|audiences| audiences.get_ref()) {
            profile = profile.allow_audience(audience.as_str());
        }
        if let Some(lifetime) = &section.default_lifetime {
            profile = profile.default_lifetime(lifetime.get_ref().get());
        }
        if let Some(lifetime) = &section.max_lifetime {
            profile = profile.max_lifetime(lifetime.get_ref().get());
        }
        Ok(Some(profile))
    }

    pub fn relying_party(&self, section: &config::Service) -> anyhow::Result<RelyingParty> {
        let mut party = with_browser_settings(section, with_token_settings(section));
        for url in &section.reply_urls {
            party = party.reply_url(url.get_ref().trim()).with_context(|| self.place(url))?;
        }
        Ok(party)
    }

    /// The domain with these services and peers, once it has passed the core's rules.
    pub fn outline(
        &self,
        section: &config::Domain,
        services: Vec<RelyingParty>,
        peers: Vec<Peer>,
    ) -> anyhow::Result<Outline> {
        let outline = Outline {
            issuer: section.issuer.get_ref().as_str().into(),
            services,
            delegates: section.delegates.iter().map(delegate).collect(),
            peers,
            default_lifetime: section.default_lifetime.as_ref().map(|it| it.get_ref().get()),
            max_lifetime: section.max_lifetime.as_ref().map(|it| it.get_ref().get()),
            session_lifetime: section.session_lifetime.as_ref().map(|it| it.get_ref().get()),
        };
        // Unlike an embedder, a file must list the attribute service among its services before a delegate names it.
        outline.check(section.decryption_key.is_some(), None).map_err(|error| self.locate(error))?;
        Ok(outline)
    }
}

impl config::Upstream {
    pub fn apply_to(&self, mut upstream: Upstream) -> Upstream {
        if let Some(profile) = self.profile {
            upstream = upstream.profile(profile.get());
        }
        if let Some(id) = &self.online_service_id {
            upstream = upstream.online_service_id(id.as_str());
        }
        for (claims, is_required) in [(&self.required_claims, true), (&self.optional_claims, false)] {
            upstream =
                claims.iter().fold(upstream, |upstream, claim| upstream.request(claim.as_str(), is_required));
        }
        self.methods.iter().map(|method| method.as_str()).fold(upstream, Upstream::method)
    }
}

fn delegate(section: &config::Delegate) -> Delegate {
    let delegate = Delegate::new(section.identity.get_ref().as_str());
    let delegate = section.accepts.iter().map(|id| id.get_ref().as_str()).fold(delegate, Delegate::accepting);
    section.services.get_ref().iter().map(|id| id.get_ref().as_str()).fold(delegate, Delegate::service)
}

fn with_token_settings(section: &config::Service) -> RelyingParty {
    let mut party = RelyingParty::new(section.id.get_ref().as_str())
        .min_authentication(section.min_authentication.get())
        .min_registration(section.min_registration.get());
    for claim in &section.claims {
        party = party.release(claim.as_str());
    }
    for role in section.roles.iter().flat_map(|roles| roles.get_ref()) {
        party = party.allow_role(role.as_str());
    }
    if let Some(issuer) = &section.issuer {
        party = party.de_mail(issuer.get_ref().as_str());
    }
    if let Some(cipher) = &section.encrypt_assertions {
        party = party.encrypt_assertions(cipher.get_ref().get());
    }
    party
}

fn with_browser_settings(section: &config::Service, mut party: RelyingParty) -> RelyingParty {
    if let Some(Wresult::Trust13Saml1 | Wresult::Trust2005Saml1) = section.wresult {
        party = party.passive_saml_version(SamlVersion::V1_1);
    }
    if let Some(Wresult::Trust2005Saml2 | Wresult::Trust2005Saml1) = section.wresult {
        party = party.passive_trust_2005();
    }
    if let Some(profile) = section.sso_profile() {
        party = party.profile(profile.get());
    }
    if let Some(name) = &section.display_name {
        party = party.display_name(name.as_str());
    }
    if let Some(is_asked) = section.consent {
        party = party.consent(is_asked);
    }
    if section.strict {
        party = party.strict();
    }
    section.online_services.iter().map(online_service).fold(party, RelyingParty::online_service)
}

fn online_service(section: &config::OnlineService) -> OnlineService {
    let service = OnlineService::new(section.index, section.short_name.as_str(), section.audience.as_str());
    let roles = section.roles.iter().flat_map(|roles| roles.get_ref()).map(|role| role.as_str());
    let service = roles.fold(service, OnlineService::allow_role);
    if section.default { service.by_default() } else { service }
}
