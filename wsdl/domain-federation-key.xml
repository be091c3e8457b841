<fed:{purpose}>
  <wsse:SecurityTokenReference>
    <ds:X509Data><ds:X509Certificate>{certificate}</ds:X509Certificate></ds:X509Data>
  </wsse:SecurityTokenReference>
</fed:{purpose}>
