<!-- What S.A.F.E. protects in both directions. A header is signed wherever it is present. -->
<wsp:Policy wsu:Id="Safe_Parts">
  <wsp:ExactlyOne>
    <wsp:All>
      <sp:SignedParts>
        <sp:Body/>
        <sp:Header Name="To" Namespace="http://www.w3.org/2005/08/addressing"/>
        <sp:Header Name="Action" Namespace="http://www.w3.org/2005/08/addressing"/>
        <sp:Header Name="MessageID" Namespace="http://www.w3.org/2005/08/addressing"/>
        <sp:Header Name="RelatesTo" Namespace="http://www.w3.org/2005/08/addressing"/>
      </sp:SignedParts>
      <sp:EncryptedParts>
        <sp:Body/>
      </sp:EncryptedParts>
    </wsp:All>
  </wsp:ExactlyOne>
</wsp:Policy>
