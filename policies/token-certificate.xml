<!-- A certificate that is registered for an identity. -->
<sp:X509Token
    sp:IncludeToken="http://docs.oasis-open.org/ws-sx/ws-securitypolicy/200702/IncludeToken/AlwaysToRecipient">
  <wsp:Policy>
    <sp:WssX509V3Token10/>
  </wsp:Policy>
</sp:X509Token>
