<!-- A certificate of the identity provider. The port's Identity holds the one to encrypt for. -->
<sp:{role}>
  <wsp:Policy>
    <sp:X509Token
        sp:IncludeToken="http://docs.oasis-open.org/ws-sx/ws-securitypolicy/200702/IncludeToken/{inclusion}">
      <wsp:Policy>
        <sp:WssX509V3Token10/>
      </wsp:Policy>
    </sp:X509Token>
  </wsp:Policy>
</sp:{role}>
