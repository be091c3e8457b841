<!-- A name and a password as text. -->
<sp:SignedEncryptedSupportingTokens>
  <wsp:Policy>
    <sp:UsernameToken
        sp:IncludeToken="http://docs.oasis-open.org/ws-sx/ws-securitypolicy/200702/IncludeToken/AlwaysToRecipient">
      <wsp:Policy>
        <sp:WssUsernameToken10/>
      </wsp:Policy>
    </sp:UsernameToken>
  </wsp:Policy>
</sp:SignedEncryptedSupportingTokens>
