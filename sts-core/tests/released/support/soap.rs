//! WS-Trust and SPML calls, with the crate's own client.

use sts_core::client::{Answer, Call, Client, ClientError, Credential, Exchange, KeyType, Token};
use sts_core::{Endpoint, Request, Response};

use super::partner::Guest;
use super::world::{PASSWORD, URL, World, certificate, key_pair};
use super::xml::Xml;

/// Who calls, and where.
pub struct Caller(Endpoint, Client);

impl Caller {
    pub fn at(endpoint: Endpoint, credential: Credential) -> Self {
        let client = Client::new([URL, endpoint.path()].concat()).credential(credential);
        match endpoint {
            Endpoint::Trust => Self(endpoint, client),
            _ => Self(endpoint, client.encrypt_for(certificate("sts")).trust(certificate("sts"))),
        }
    }

    pub fn with_key(name: &str) -> Self {
        Self::at(Endpoint::Trust, Credential::certificate(key_pair(name)).unwrap())
    }

    pub fn with_password(user: &str) -> Self {
        Self::at(Endpoint::Trust, Credential::password(user, PASSWORD))
    }

    pub fn with_token(token: &Token) -> Self {
        Self::at(Endpoint::Trust, Credential::token(token).unwrap())
    }

    pub fn guest(world: &World, guest: Guest) -> Self {
        let token = Token::parse(world.peer_token(guest).as_bytes()).unwrap();
        Self::at(Endpoint::Trust, Credential::token_with_key(&token, key_pair("partner")).unwrap())
    }

    /// TBAuth's client, which its connection authenticates.
    pub fn reception() -> Self {
        Self(Endpoint::Transport, Client::new([URL, Endpoint::Transport.path()].concat()))
    }

    pub fn client(&self) -> &Client {
        &self.1
    }
}

pub fn bearer(audience: &str) -> Call {
    Call::issue(audience).key_type(KeyType::Bearer)
}

pub fn held(audience: &str) -> Call {
    Call::issue(audience).use_key(&certificate("partner"))
}

impl World {
    /// The attribute service's response to the holder of `token`.
    pub fn spml(&self, token: &Token, (ns, request): (&str, &str), attributes: &str, content: &str) -> Xml {
        let caller = Caller::at(Endpoint::Attributes, Credential::token(token).unwrap());
        let body = format!("<{request} xmlns='{ns}' {attributes}>{content}</{request}>");
        let exchange = caller.client().prepare_message(&format!("{ns}:{request}"), &body, self.now).unwrap();
        match self.exchange(&caller, &exchange).unwrap() {
            Answer::Message(reply) => Xml(reply),
            other => panic!("expected a message, got {other:?}"),
        }
    }

    pub fn handle(&self, endpoint: Endpoint, body: &str) -> Response {
        let (request, reception) =
            (Request::new(endpoint, body.as_bytes(), self.now), certificate("partner"));
        self.service.handle(match endpoint {
            Endpoint::Transport => request.tls_client_certificate(reception.der()),
            _ => request,
        })
    }

    /// The error holds the cause that only the log is told.
    pub fn exchange(&self, caller: &Caller, exchange: &Exchange) -> Result<Answer, String> {
        let response = self.handle(caller.0, exchange.body());
        let explain = |error: ClientError| format!("{error} ({:?})", response.audit().cause());
        exchange.read_reply(response.body().as_bytes(), self.now).map_err(explain)
    }

    pub fn call(&self, caller: &Caller, call: &Call) -> Result<Answer, String> {
        self.exchange(caller, &caller.1.prepare(call, self.now).unwrap())
    }

    pub fn token(&self, caller: &Caller, call: &Call) -> Token {
        match self.call(caller, call).unwrap() {
            Answer::Token(token) => token,
            other => panic!("expected a token, got {other:?}"),
        }
    }

    pub fn cancel(&self, caller: &Caller, token: &Token) {
        assert!(matches!(self.call(caller, &Call::cancel(token)).unwrap(), Answer::Cancelled));
    }

    pub fn is_valid(&self, token: &Token) -> bool {
        let is_tbauth = token.assertion().unwrap().issuer() == "IDP TI-Plattform";
        let caller = if is_tbauth { Caller::reception() } else { Caller::with_password("portal") };
        matches!(self.call(&caller, &Call::validate(token)).unwrap(), Answer::Valid)
    }

    pub fn keep_token(&self, name: &str, token: &Token) {
        self.keep(name, token.saved().as_str());
    }

    pub fn kept_token(&self, name: &str) -> Token {
        Token::parse(self.kept(name).as_bytes()).unwrap()
    }
}
