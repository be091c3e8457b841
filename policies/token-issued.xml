<!-- A holder-of-key token that this identity provider issued for this service. -->
<sp:IssuedToken
    sp:IncludeToken="http://docs.oasis-open.org/ws-sx/ws-securitypolicy/200702/IncludeToken/AlwaysToRecipient">
  <sp:IssuerName>{issuer}</sp:IssuerName>
  <sp:RequestSecurityTokenTemplate>
    <wst:TokenType>http://docs.oasis-open.org/wss/oasis-wss-saml-token-profile-1.1#SAMLV2.0</wst:TokenType>
    <wst:KeyType>http://docs.oasis-open.org/ws-sx/ws-trust/200512/SymmetricKey</wst:KeyType>
    <wst:KeySize>256</wst:KeySize>
    <wsp:AppliesTo>
      <wsa:EndpointReference><wsa:Address>{audience}</wsa:Address></wsa:EndpointReference>
    </wsp:AppliesTo>
  </sp:RequestSecurityTokenTemplate>
  <wsp:Policy><sp:RequireInternalReference/></wsp:Policy>
</sp:IssuedToken>
