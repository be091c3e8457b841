<!-- The token's key signs the Timestamp and wsa:To. -->
<sp:EndorsingSupportingTokens>
  <wsp:Policy>
    {token}
    <sp:SignedParts>
      <sp:Header Name="To" Namespace="http://www.w3.org/2005/08/addressing"/>
    </sp:SignedParts>
  </wsp:Policy>
</sp:EndorsingSupportingTokens>
