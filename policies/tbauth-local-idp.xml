<!-- The assertion to be signed travels in the Security header. -->
<sp:SignedSupportingTokens
    xmlns:sp="http://docs.oasis-open.org/ws-sx/ws-securitypolicy/200702"
    xmlns:wsp="http://www.w3.org/ns/ws-policy"
    xmlns:wst="http://docs.oasis-open.org/ws-sx/ws-trust/200512">
  <wsp:Policy>
    <sp:IssuedToken
        sp:IncludeToken="http://docs.oasis-open.org/ws-sx/ws-securitypolicy/200702/IncludeToken/AlwaysToRecipient">
      <sp:RequestSecurityTokenTemplate>
        <wst:TokenType>http://docs.oasis-open.org/wss/oasis-wss-saml-token-profile-1.1#SAMLV2.0</wst:TokenType>
      </sp:RequestSecurityTokenTemplate>
      <wsp:Policy/>
    </sp:IssuedToken>
  </wsp:Policy>
</sp:SignedSupportingTokens>
